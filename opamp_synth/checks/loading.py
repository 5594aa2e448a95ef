"""What the source, the load and the capacitors' leakage cost in error."""

from collections.abc import Iterator
from dataclasses import replace

from opamp_synth.checks.context import Check, Outcome, Results
from opamp_synth.circuit.netlist import Part
from opamp_synth.circuit.purchasing import LARGEST_FILM
from opamp_synth.circuit.testbench import GENERATOR_OHMS
from opamp_synth.findings import Finding
from opamp_synth.messages import Message

# Insulation resistance times capacitance. Assumed figures, of the order that data sheets give.
FILM_SECONDS = 10_000.0
ELECTROLYTIC_SECONDS = 100.0
# Leakage is mentioned once it adds this share of the limit.
_NOTABLE_SHARE = 0.1


class Loading(Check):
    """The AC deck already has the user's source and load; this tells their shares apart."""

    def judge(self, results: Results) -> Outcome:
        """Report each effect."""
        return Outcome((*self._ends(), *self._leakage()) if self.context.has_target else ())

    def _ends(self) -> Iterator[Finding]:
        context, bench = self.context, self.context.bench
        if bench.assumes_generator:
            error = context.error_of(context.generator)
            yield Finding("response.generator", "info", ohms=GENERATOR_OHMS, error=error)
        if ohms := bench.source_ohms:
            without = context.error_of(replace(bench, source_ohms=None))
            yield Finding(
                "response.source", "info", ohms=ohms, error=context.error, without=without
            )
        if ohms := bench.load_ohms:
            without = context.error_of(replace(bench, load_ohms=None))
            yield Finding("response.load", "info", ohms=ohms, error=context.error, without=without)

    def _leakage(self) -> Iterator[Finding]:
        """Speak only of circuits slow enough for it to matter."""
        context, limit = self.context, self.context.goal.max_error
        capacitors = [part for part in context.bench.signal_parts if part.kind == "C"]
        large = [part for part in capacitors if part.value > LARGEST_FILM]
        film = self._leaky_error(capacitors, [])
        worst = self._leaky_error(capacitors, large) if large else film
        notable = context.error + _NOTABLE_SHARE * limit
        if worst < notable:
            return
        cases = []
        if film >= notable or film > limit >= context.error:
            cases.append(Message("response.with_film", leaky=film, seconds=FILM_SECONDS))
        if large:
            values = {"leaky": worst, "seconds": ELECTROLYTIC_SECONDS}
            refs = [part.ref for part in large]
            cases.append(Message("response.with_electrolytics", refs=refs, **values))
        yield Finding(
            "response.leakage",
            "warn" if worst > limit else "info",
            error=context.error,
            cases=cases,
            film_will_do=bool(large) and film <= limit,
        )

    def _leaky_error(self, capacitors: list[Part], electrolytic: list[Part]) -> float:
        leaks = (
            Part(
                f"Rleak{part.ref}",
                (ELECTROLYTIC_SECONDS if part in electrolytic else FILM_SECONDS) / part.value,
                part.nodes,
            )
            for part in capacitors
        )
        return self.context.error_of(self.context.bench.adding(leaks))
