"""Sampling on worker processes gives the bits that one machine gives."""

import json
import socket
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest

import boundwise as bw
from boundwise.cli import _cluster, main
from boundwise.examples import ising_grid

MODEL = ising_grid(12)
EVIDENCE = {0: 1, 77: [0.2, 0.9]}
OPTIONS = {"method": "sampling", "ibound": 4, "samples": 20_001, "tolerance": 0, "time": None, "seed": 9}
FIELDS = ("lower", "upper", "estimate", "certain", "samples", "stopped")


def outcome(model=MODEL, evidence=EVIDENCE, **options):
    result = bw.log_partition(model, evidence, **OPTIONS | options).to_dict()
    return {name: result[name] for name in FIELDS}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"interval": "bernstein"},
        {"samples": None, "tolerance": 0.1},
        {"ibound": None, "memory": "200kB", "time": 600},
    ],
    ids=str,
)
def test_workers_give_the_local_result(executor, options):
    local = outcome(**options)
    assert local["samples"] > 0
    assert outcome(executor=executor, **options) == local


@pytest.mark.filterwarnings("ignore:the executor broke")
def test_a_killed_worker_changes_nothing(killing_executor):
    assert outcome(executor=killing_executor) == outcome()


def test_a_disconnected_model_on_threads():
    copies = [
        (tuple(v + 144 * copy for v in scope), table) for copy in (0, 1) for scope, table in MODEL.factors
    ]
    model = bw.Model([2] * 288, copies)
    with ThreadPoolExecutor(3) as pool:
        assert outcome(model, executor=pool) == outcome(model)


@pytest.mark.parametrize("model", [bw.Model([], []), bw.Model([2], [((0,), [0, 0])]), ising_grid(4)])
def test_a_model_that_needs_no_samples_leaves_the_workers_free(model):
    with ThreadPoolExecutor(1) as pool:
        assert outcome(model, None, executor=pool)["stopped"] == "exact"


def test_other_methods_are_refused(process_pool):
    with pytest.raises(bw.ModelError, match="must be 'sampling'"):
        outcome(executor=process_pool, method="dis")


def test_workers_that_never_answer_leave_the_certain_bounds():
    class Silent(Executor):
        def submit(self, *_):
            return Future()

    result = bw.log_partition(MODEL, executor=Silent(), **OPTIONS | {"time": 1.0})
    assert (result.stopped, result.samples) == ("time", 0)
    assert np.isfinite(result.certain).all()


@pytest.fixture
def logz_on(tmp_path, capsys):
    MODEL.save(path := tmp_path / "grid.uai")
    options = [f"--{name}={'inf' if value is None else value}" for name, value in OPTIONS.items()]

    def run(address):
        with pytest.raises(SystemExit) as exit:
            main(["logz", str(path), *options, "--json", "--scheduler", address])
        return exit.value.code, *capsys.readouterr()

    return run


def test_the_command_uses_a_scheduler(dask_client, logz_on, monkeypatch):
    monkeypatch.setattr(_cluster, "_CONNECT_SECONDS", 60)
    monkeypatch.setattr(_cluster, "_ANSWER_SECONDS", 60)
    status, text, errors = logz_on(dask_client.scheduler.address)
    assert (status, errors) == (0, "")
    assert {name: json.loads(text)[name] for name in FIELDS} == outcome(evidence=None)


@pytest.mark.parametrize("listens", [False, True], ids=["closed", "silent"])
def test_a_port_without_a_scheduler_gets_one_line(logz_on, monkeypatch, listens):
    monkeypatch.setattr(_cluster, "_CONNECT_SECONDS", 0.2)
    monkeypatch.setattr(_cluster, "_ANSWER_SECONDS", 0.5)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listens:
            port.listen()
        status, text, errors = logz_on(address := f"tcp://127.0.0.1:{port.getsockname()[1]}")
    assert (status, text, len(errors.splitlines())) == (2, "", 1)
    assert f"cannot reach a Dask scheduler at {address}" in errors
