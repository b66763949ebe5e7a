"""`boundwise map`, with `.query`, `.MPE` and `.MMAP` files."""

import json
import math
from pathlib import Path

import pytest

from boundwise.cli import main

LAWN = """network lawn {}
variable rain { type discrete [2] { yes, no }; }
variable grass { type discrete [2] { wet, dry }; }
probability (rain) { table 0.2, 0.8; }
probability (grass | rain) { (yes) 1.0, 0.0; (no) 0.1, 0.9; }
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("pair.uai").write_text("MARKOV 2 2 2 1 2 0 1 4 7 1 6 6")
    Path("lawn.bif").write_text(LAWN)

    def run(line):
        with pytest.raises(SystemExit) as exit:
            main(["map", *line.split()])
        return exit.value.code, *capsys.readouterr()

    return run


def test_names_are_printed_and_indices_are_written(run):
    status, out, err = run("lawn.bif -e grass=wet -o lawn.MPE --plot bounds.png --verbose")
    assert status == 0
    assert out.split()[:4] == ["rain", "yes", "grass", "wet"]
    assert f"{math.log(0.2):.8f}, proved" in out
    assert "presolve" in err
    assert Path("lawn.MPE").read_text() == "MPE\n2 0 0\n"


@pytest.mark.parametrize("query", ["1 0", "1\r\n0\r\n", "1\n1 0\n", "\ufeff1\t0"])
def test_a_query_file_asks_for_marginal_map(run, query):
    Path("pair.query").write_text(query, encoding="utf-8")
    status, out, _ = run("pair.uai --query pair.query -o pair.MMAP --json")
    assert (status, json.loads(out)["assignment"]) == (0, {"0": 1})
    assert json.loads(out)["lower"] == pytest.approx(math.log(12))
    assert Path("pair.MMAP").read_text() == "MMAP\n1 0 1\n"


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("", "empty"),
        ("2 0", "q:1: the count of variables is 2, but 1 follow"),
        ("2\n0\n7", "q:3: there is no variable 7"),
        ("1 x", 'not "x"'),
    ],
)
def test_a_bad_query_file_is_refused_with_its_line(run, query, message):
    Path("q").write_text(query)
    status, _, err = run("pair.uai --query q")
    assert status == 2
    assert message in err


def test_options_that_contradict_each_other_are_refused(run):
    assert "not both" in run("pair.uai 0 --query q")[2]
    assert ".MMAP" in run("pair.uai 0 -o pair.MPE")[2]


def test_nothing_is_written_for_impossible_evidence(run):
    status, out, err = run("lawn.bif -e rain=yes -e grass=dry -o lawn.MPE")
    assert (status, out) == (0, "no assignment that fits the evidence has any mass\n")
    assert "not written" in err
    assert not Path("lawn.MPE").exists()
