"""How a compensator was arrived at."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from opamp_synth.target.transfer import Transfer
from opamp_synth.verify.finding import Finding


@dataclass(frozen=True)
class Tuning:
    """`steps` are sentences with the numbers in them, to be read in order."""

    kind: str
    method: str
    steps: tuple[str, ...]
    compensator: Transfer
    findings: tuple[Finding, ...] = ()
    binding: str | None = None
    """The spec that is missed by most, if any is missed."""

    def to_dict(self) -> dict[str, object]:
        """Return the JSON form."""
        return {
            "kind": self.kind,
            "method": self.method,
            "steps": list(self.steps),
            "compensator": {"num": list(self.compensator.num), "den": list(self.compensator.den)},
            "binding_spec": self.binding,
        }

    @staticmethod
    def from_dict(stored: Mapping[str, Any]) -> "Tuning":
        """Read the JSON form. Verdicts are left out, because the parts may have been edited."""
        steps = tuple(str(step) for step in stored["steps"])
        compensator = Transfer.of(**stored["compensator"])
        return Tuning(str(stored["kind"]), str(stored["method"]), steps, compensator)
