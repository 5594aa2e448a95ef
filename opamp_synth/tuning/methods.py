"""The named methods, and what each needs."""

from collections.abc import Callable, Mapping

from opamp_synth.errors import InputError
from opamp_synth.tuning.bode import bode, k_factor
from opamp_synth.tuning.observer import state_feedback
from opamp_synth.tuning.problem import Problem
from opamp_synth.tuning.result import Tuning
from opamp_synth.tuning.root_locus import root_locus
from opamp_synth.tuning.worksheet import Worksheet
from opamp_synth.tuning.ziegler_nichols import zn_step, zn_ultimate

METHODS: Mapping[str, Callable[[Worksheet], Tuning]] = {
    "bode": bode,
    "root-locus": root_locus,
    "zn-step": zn_step,
    "zn-ultimate": zn_ultimate,
    "k-factor": k_factor,
    "state-feedback": state_feedback,
}

_FROM_A_SWEEP = ("auto", "bode", "k-factor", "zn-ultimate")
_SWEEP_SPECS = ("pm", "gm", "crossover")


def check_request(problem: Problem, method: str, observer_speed: float | None) -> None:
    """Refuse a request that gives the method nothing to go on."""
    if observer_speed is not None and method != "state-feedback":
        raise InputError("--observer-speed needs an observer. Add --method state-feedback.")
    if method == "auto" and not problem.specs.given:
        raise InputError(
            "design needs at least one spec, such as --pm 50 or --overshoot 10 --settling 1s. "
            "Only --method zn-step and --method zn-ultimate need none."
        )
    beyond = [name for name in problem.specs.given if name not in _SWEEP_SPECS]
    if problem.plant.is_measured and (beyond or method not in _FROM_A_SWEEP):
        what = f"--{beyond[0].replace('_', '-')}" if beyond else f"--method {method}"
        raise InputError(
            f"{what} needs a model of the plant. With a measured one, use --pm, --gm and "
            "--crossover, and leave out --method."
        )


def textbook(
    problem: Problem, method: str, kind: str = "auto", observer_speed: float | None = None
) -> Tuning:
    """Return a named method's answer as it stands, with its steps."""
    return METHODS[method](Worksheet(problem, method, kind, observer_speed))
