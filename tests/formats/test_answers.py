"""From files to answers on the command line, against sums worked out from the samples' tables."""

import json
import math

import pytest

from boundwise.cli import main

FORMATS = ["uai", "suai", "erg", "fg", "bif", "dsc", "net", "dne", "xmlbif", "xdsl", "dsl"]
COUNTS = """
variable children { type discrete [ 3 ] { 2, 0, 1 }; }
variable 0 { type discrete [ 2 ] { True, False }; }
probability ( children ) { table 0.5, 0.3, 0.2; }
probability ( 0 | children ) { (0) 0.1, 0.9; (1) %s; (2) 0.8, 0.2; }
"""


@pytest.fixture
def run(capsys):
    def run(*words, status=0):
        with pytest.raises(SystemExit) as exit:
            main([*map(str, words), "--json"])
        output = capsys.readouterr()
        assert exit.value.code == status, output.err
        return output.err if status else json.loads(output.out)["estimate"]

    return run


@pytest.mark.parametrize("extension", FORMATS)
@pytest.mark.parametrize(
    ("evidence", "dry", "rainy"),
    [
        ("garden.evid", 0.75 * 0.5 * 0.7, 0.25 * 0.00001 * 0.9),
        ("garden.virt", 0.75 * (0.1 + 0.075 + 0.5), 0.25 * (0.25 + 0.25 * 0.49999 + 0.00001)),
    ],
    ids=["hard", "virtual"],
)
def test_every_format_gives_the_same_answers(run, samples, extension, evidence, dry, rainy):
    model, option = samples / f"garden.{extension}", f"--evidence={samples / evidence}"
    assert run("logz", model, option) == pytest.approx(math.log(dry + rainy))
    assert run("marginal", model, 0, option)[1] == pytest.approx(rainy / (dry + rainy))
    assert run("marginal", model, 3, option) == pytest.approx([0.5, 0.5])


def test_names_that_look_like_numbers_or_booleans_win_over_indices(run, saved):
    model = saved(COUNTS % "0.4, 0.6")
    assert run("marginal", model, 0, "-e", "children=0") == pytest.approx([0.1, 0.9])
    assert run("marginal", model, 0, "-e", saved("children = 2", "seen")) == pytest.approx([0.8, 0.2])
    assert run("marginal", model, 0, "-e", "0=False") == [0, 1]
    assert run("logz", model, "-e", "0=True") == pytest.approx(math.log(0.4 + 0.03 + 0.08))


@pytest.mark.filterwarnings("ignore:.*is all zero")
def test_a_row_of_zeros_makes_its_parent_state_impossible(run, saved):
    model = saved(COUNTS % "0, 0")
    assert run("marginal", model, "children") == pytest.approx([0.625, 0.375, 0])
    assert run("logz", model) == pytest.approx(math.log(0.8))
    assert "impossible" in run("marginal", model, 0, "-e", "children=1", status=2)


@pytest.mark.parametrize(
    ("model", "evidence", "message"),
    [
        ("MARKOV\n1\n2\n1\n1 0\n2\n0.5", "0", "model:7: the file ends early"),
        ("MARKOV\n1\n2\n1\n1 0\n3\n1 1 1", "0", "model:6: the table of factor 0 has size 3"),
        ("MARKOV\n1\n2\n1\n1 0\n2\n1 nan", "0", "model:7: entry 2 of 2"),
        ("MARKOV 1 2 0", "1\n0 2", "seen:2: variable 0 has no state 2"),
        ("MARKOV 1 2 0", "2\n0 1\n0 0", "seen:3: variable 0 is observed twice"),
        ("MARKOV 1000000000000", "0", "model:1: 1000000000000 variables are past the limit"),
    ],
)
def test_a_bad_file_is_one_line_with_its_place(run, saved, model, evidence, message):
    (line,) = run("logz", saved(model, "model"), "-e", saved(evidence, "seen"), status=2).splitlines()
    assert message in line
