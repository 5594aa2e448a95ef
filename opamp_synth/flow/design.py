"""From a plant and specs to a verified circuit."""

import math
from dataclasses import replace
from typing import Any

from opamp_synth.checks.tolerance.monte_carlo import Progress
from opamp_synth.circuit.catalogue import auto_choices, quick_choices
from opamp_synth.errors import InputError
from opamp_synth.flow import values
from opamp_synth.flow.build import finish
from opamp_synth.flow.converter import pinned_design
from opamp_synth.flow.design_builder import Builder
from opamp_synth.flow.options import Options
from opamp_synth.flow.plant import plant_of
from opamp_synth.flow.result import Result
from opamp_synth.flow.selection import chosen_opamp
from opamp_synth.flow.spec_file import is_spec_file, overridden, spec_options
from opamp_synth.loop.specs import SPECS
from opamp_synth.loop.system import MeasuredPlant, Plant
from opamp_synth.lti.doubts import doubts_about
from opamp_synth.lti.reading import describes_plant, plant_in_file
from opamp_synth.messages import flag, listed
from opamp_synth.textfile import read_toml
from opamp_synth.ties import below
from opamp_synth.tuning import verdict
from opamp_synth.tuning.automatic import optimise
from opamp_synth.tuning.contest import kinds_to_try
from opamp_synth.tuning.kinds import KINDS
from opamp_synth.tuning.penalties import outruns_opamp
from opamp_synth.tuning.problem import Problem
from opamp_synth.tuning.result import Tuning
from opamp_synth.tuning.textbook import METHODS, by_method
from opamp_synth.units import TAU, format_frequency

_OTHER_NAMES = {
    "lag-lead": "lead-lag",
    "i": "type1",
    "integrator": "type1",
    "type-i": "type1",
    "type-ii": "type2",
    "type-iii": "type3",
    "rlocus": "root-locus",
    "observer": "state-feedback",
}


def design(source: Any = None, /, *, progress: Progress | None = None, **options: object) -> Result:
    """Design a compensator for a plant and specs, then realise and verify it as `build` does.

    `source`, or `plant=`, is anything that `build` takes as a plant; or it is the path of a TOML
    spec. Give specs such as `overshoot=10, settling=1`, and perhaps `kind` and `method`.

    If the specs are not met, the closest design comes back with `passed` false.
    """
    with doubts_about("plant") as doubts:
        parsed = Options.parse(**_with_plant(source, options))
    kind, method = _choice("kind", parsed.kind, *KINDS), _choice("method", parsed.method, *METHODS)
    plant, plant_notes = plant_of(parsed)
    if plant is None:
        raise InputError(f'A design needs a plant. Give {flag("plant")}, such as "10/(s(s+2))".')
    parsed = parsed.with_vout_of(plant)
    curable = _without_subharmonic_corners(plant)
    problem = _problem(curable, parsed)
    _check_request(problem, method, parsed.observer_speed)
    builder = Builder(curable, parsed, (*doubts, *plant_notes))
    if method == "auto" and (pinned := pinned_design(parsed.ic, parsed.fix or {}, kind)):
        tuning, (realised, _) = pinned, builder.build(pinned.compensator, None)
    elif method == "auto":
        kinds = kinds_to_try(problem, kind)
        tuning, realised = optimise(
            problem, kinds, builder.build, builder.large_step, builder.yield_of
        )
    else:
        tuning = by_method(problem, method, kind, parsed.observer_speed)
        realised, metrics = builder.build(tuning.compensator, None)
        tuning = verdict.of_method(tuning, problem, metrics)
    result = finish(replace(realised, plant=plant), tuning, progress)
    return _judged_at_step(result, tuning, problem)


def _without_subharmonic_corners(plant: Plant) -> Plant:
    """No compensator cures those, so they only mislead the search. They still fail the design."""
    converters = ((corner, corner.plant.converter) for corner in plant.corners)
    kept = (corner for corner, found in converters if not (found and found.is_subharmonic))
    return replace(plant, corners=tuple(kept))


def _judged_at_step(result: Result, tuning: Tuning, problem: Problem) -> Result:
    if (loop := result.loop) is None:
        return result
    large = loop.simulation.large.figures if loop.simulation and loop.simulation.large else None
    return replace(result, tuning=verdict.with_step(tuning, problem, loop.realised, large))


def _with_plant(source: Any, options: dict[str, object]) -> dict[str, object]:
    if is_spec_file(source) and str(source).strip().lower().endswith(".toml"):
        table = read_toml(source)
        if not describes_plant(table):
            return overridden(spec_options(table, source), options)
        if not options.get("vary"):  # Each corner reads the file with its own values.
            source = plant_in_file(table, source)
    if source is not None and options.get("plant") is not None:
        raise InputError("The plant is given twice. Give it once.")
    return options if source is None else options | {"plant": source}


def _choice(option: str, typed: str, *names: str) -> str:
    meant = _OTHER_NAMES.get(typed.replace("_", "-").replace(" ", "-"))
    try:
        return str(values.choice("auto", *names)(meant if meant in names else typed))
    except InputError as error:
        raise InputError(f"{flag(option)}: {error}") from None


def _problem(plant: Plant, options: Options) -> Problem:
    opamp = chosen_opamp(options)
    parts = [opamp] if opamp else list(auto_choices(options.supply))
    problem = Problem(
        plant,
        options.specs,
        gbw=TAU * max(part.gbw_hz for part in parts),
        max_error=options.max_error,
        tolerance=options.r_tol + options.c_tol,
        focus=options.focus,
        step=options.step,
        ic=options.ic,
        swing=min(parts[0].swing(options.supply), options.clamp or math.inf),
    )
    if opamp is None and outruns_opamp(problem):
        fastest = max(part.gbw_hz for part in (*parts, *quick_choices(options.supply)))
        return replace(problem, gbw=TAU * fastest)
    return problem


def _check_request(problem: Problem, method: str, observer_speed: float | None) -> None:
    """Refuse a request that gives the method nothing to go on."""
    method_flag = flag("method")
    if observer_speed is not None and method != "state-feedback":
        raise InputError(
            f"{flag('observer_speed')} needs an observer. Add {method_flag} state-feedback."
        )
    if problem.focus != "balanced" and method != "auto":
        raise InputError(f"{flag('focus')} steers the search. Leave out {method_flag}.")
    if method == "auto" and not problem.specs.given and problem.focus == "balanced":
        raise InputError(
            f"A design needs at least one spec, such as {flag('pm')} 50, or {flag('overshoot')} 10 "
            f"and {flag('settling')} 1s. It needs none with {flag('focus')} tracking or "
            f"disturbance, or with {method_flag} simc, amigo, zn-step or zn-ultimate."
        ).about("pm")
    models = (one.plant.model for one in (problem, *problem.corners))
    if not (sweeps := [model.omega for model in models if isinstance(model, MeasuredPlant)]):
        return
    for _, omega in problem.specs.attenuation or ():
        if any(below(omega / sweep[0], 1) or below(sweep[-1] / omega, 1) for sweep in sweeps):
            raise InputError(
                f"{flag('attenuation')} is asked at {format_frequency(omega)}, outside the "
                "measured sweep. Sweep further, or choose a frequency within it."
            )
    beyond = [flag(name) for name in problem.specs.given if SPECS[name].needs_model]
    if method != "auto" and METHODS[method].needs_model:
        beyond.append(f"{method_flag} {method}")
    if beyond:
        usable = listed(flag(name) for name, spec in SPECS.items() if not spec.needs_model)
        raise InputError(
            f"{beyond[0]} needs a model of the plant. With a measured one, use {usable}, and "
            f"leave out {method_flag}."
        )
