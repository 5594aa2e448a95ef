"""One check's outcome, in a form that the summary, the report and the JSON all show."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Literal

Status = Literal["pass", "info", "warn", "fail", "skipped"]


@dataclass(frozen=True)
class Finding:
    """`text` says what was measured; `advice` says in a plain sentence what to change.

    Any "fail" fails the design. A "warn" is shown in the summary; the rest are in the report.
    """

    name: str
    status: Status
    text: str
    advice: str = ""

    @property
    def sentence(self) -> str:
        """The text and the advice together."""
        return f"{self.text} {self.advice}".strip()

    def to_dict(self) -> dict[str, object]:
        """Return the JSON form."""
        return asdict(self)


def any_fail(findings: Iterable[Finding]) -> bool:
    """Tell whether any of the findings fails."""
    return any(finding.status == "fail" for finding in findings)


def sentences(findings: Iterable[Finding], status: Status) -> tuple[str, ...]:
    """Return the text and advice of each finding that has this status."""
    return tuple(finding.sentence for finding in findings if finding.status == status)


def listed(names: Iterable[str], word: str = "and") -> str:
    """Write "C1, C2 and R3"."""
    *others, last = names
    return f"{', '.join(others)} {word} {last}" if others else last
