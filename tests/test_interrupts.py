"""Ctrl-C keeps a partial result, and can still stop a loop."""

import json
import signal
import time

import numpy as np
import pytest

import boundwise as bw
from boundwise import _interrupts
from boundwise.cli import _marginal, main
from boundwise.examples import ising_grid

GRID = ising_grid(30)
ENDLESS = {"time": 60, "tolerance": 0, "memory": "10MB"}


def press_once():
    presses = iter([signal.SIGINT])
    return lambda _: any(map(signal.raise_signal, presses))


@pytest.mark.parametrize(
    "call",
    [
        lambda: bw.log_partition(GRID, callback=press_once(), **ENDLESS),
        lambda: bw.marginal(GRID, 465, callback=press_once(), **ENDLESS),
    ],
    ids=["log_partition", "marginal"],
)
def test_the_first_ctrl_c_warns_and_the_second_raises(call):
    with pytest.warns(bw.BoundwiseWarning, match="press Ctrl-C again") as caught:
        assert call().stopped == "interrupt"
    assert caught[0].filename == __file__
    with pytest.raises(KeyboardInterrupt):
        call()


def test_a_ctrl_c_long_after_another_is_a_first_one(monkeypatch):
    monkeypatch.setattr(_interrupts, "_last_absorbed", time.monotonic() - 6)
    with pytest.warns(bw.BoundwiseWarning, match="Ctrl-C"):
        assert bw.log_partition(GRID, callback=press_once(), **ENDLESS).stopped == "interrupt"


def test_an_interrupted_command_prints_only_what_it_can_at_once(tmp_path, monkeypatch, capsys):
    GRID.save(model := tmp_path / "grid.uai")
    monkeypatch.setattr(_marginal, "_MOST_SHOWN_AFTER_INTERRUPT", 10)
    monkeypatch.setattr(
        _marginal,
        "marginals",
        lambda *given, **options: bw.marginals(*given, **options | {"callback": press_once()}),
    )
    with pytest.raises(SystemExit) as exit:
        main(["marginal", str(model), "--memory=10MB", "--json", "-o", str(tmp_path / "all.MAR")])
    text, errors = capsys.readouterr()
    assert (exit.value.code, len(errors.splitlines())) == (130, 1)
    assert "only the first 10 of 900 variables" in errors
    estimates = np.array((tmp_path / "all.MAR").read_text().split()[2:], float).reshape(900, 3)[:, 1:]
    assert [result["estimate"] for result in json.loads(text).values()] == pytest.approx(estimates[:10])
