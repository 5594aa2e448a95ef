"""The kinds of compensator, each a gain times sections with one zero apiece."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Section:
    """(s + zero), over s if it integrates, and over (s + ratio·zero) if it has `ratios`."""

    integrates: bool
    ratios: tuple[float, float] | None
    """The least and greatest pole/zero that is searched."""
    usual_spread: float = 1.0
    """Beyond this distance between pole and zero, an engineer would add a section."""

    @property
    def is_slow(self) -> bool:
        """Whether it is there for gain at low frequencies, rather than for phase."""
        return self.ratios is None or self.integrates or self.ratios[1] < 1


_INTEGRAL = Section(True, None)
_ROLLED_OFF_INTEGRAL = Section(True, (2, 2000), 1000)
_LEAD = Section(False, (1.3, 100), 20)
_DERIVATIVE = Section(False, (4, 200), 50)
_LAG = Section(False, (1 / 300, 1 / 1.3), 100)


@dataclass(frozen=True)
class Kind:
    """`name` is as --kind spells it, and `title` as a sentence does."""

    name: str
    title: str
    sections: tuple[Section, ...]

    @property
    def integrates(self) -> bool:
        """Whether it has a pole at the origin."""
        return any(section.integrates for section in self.sections)

    @property
    def size(self) -> int:
        """How many numbers there are to choose."""
        return 1 + sum(1 + bool(section.ratios) for section in self.sections)


KINDS = {
    kind.name: kind
    for kind in (
        Kind("p", "P", ()),
        Kind("pi", "PI", (_INTEGRAL,)),
        Kind("pd", "PD", (_DERIVATIVE,)),
        Kind("pid", "PID", (_INTEGRAL, _DERIVATIVE)),
        Kind("lead", "lead", (_LEAD,)),
        Kind("lag", "lag", (_LAG,)),
        Kind("lead-lag", "lead-lag", (_LAG, _LEAD)),
        Kind("type2", "Type II", (_ROLLED_OFF_INTEGRAL,)),
        Kind("type3", "Type III", (_ROLLED_OFF_INTEGRAL, Section(False, (1.3, 200), 100))),
        Kind("double-lead", "double lead", (_LEAD, _LEAD)),
    )
}
