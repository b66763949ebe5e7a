"""`boundwise fit`, on spectra that msprime simulates."""

import json

import msprime
import numpy as np
import pytest

from boundwise.cli import main

HEADER = "xi1,xi2,xi3,loci"
ROWS = ["0,0,0,50", "1,0,0,20", "0,1,0,9", "2,0,1,4", "3,1,0,2"]


@pytest.fixture
def run(capsys, tmp_path):
    def run(content, *arguments):
        (path := tmp_path / "spectra.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        with pytest.raises(SystemExit) as exit:
            main(["fit", str(path), "--mutation-rate", "0.8", *map(str, arguments)])
        return exit.value.code, *capsys.readouterr()

    return run


def simulated(demography):
    random, lines = np.random.default_rng(1), ["xi1,xi2,xi3"]
    for tree in msprime.sim_ancestry(4, ploidy=1, demography=demography, num_replicates=1500, random_seed=1):
        lengths = tree.allele_frequency_spectrum(mode="branch", polarised=True)[1:-1]
        lines.append(",".join(map(str, random.poisson(0.8 * lengths))))
    return "\n".join(lines)


@pytest.mark.parametrize("growth", [False, True])
def test_a_simulated_history_is_recovered(run, growth, tmp_path):
    demography = msprime.Demography()
    demography.add_population(initial_size=2, growth_rate=1.5 * growth)
    if not growth:
        demography.add_population_parameters_change(0.4, initial_size=0.5)
    model, truth = (["--growth"], [0.5, 1.5]) if growth else (["--epochs", "0,0.4"], [0.5, 2])
    status, output, errors = run(simulated(demography), *model, "--json", "--plot", tmp_path / "history.png")
    result = json.loads(output)
    assert (status, errors) == (0, "")
    assert (np.abs(np.subtract(result["estimate"], truth)) < 3 * np.array(result["standard_error"])).all()
    assert result["population_size"][0] == pytest.approx(1 / result["estimate"][0])
    assert (tmp_path / "history.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "content",
    [
        "\r\n".join([HEADER, *ROWS]).encode("utf-16"),
        "\n".join(["Spectra of 2024", "", HEADER.upper(), *ROWS, ",,,"])
        .replace(",", ";")
        .encode("utf-8-sig"),
        "\n".join([f",{HEADER},note", *(f"{index},{row},NA" for index, row in enumerate(ROWS))]),
        "\n".join("\t".join(row.split(",")[::-1]) for row in [HEADER, *ROWS, "9,9,9,0"]),
    ],
)
def test_tables_as_people_save_them_give_the_same_fit(run, content):
    expected = run("\n".join([HEADER, *ROWS]), "--ploidy", 2)
    assert "85 loci of 4 samples" in expected[1]
    assert run(content, "--ploidy", 2) == expected


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ("xi1,xi3\n1,2", [], "none left out"),
        ("1,2\n3,4", [], "no header"),
        ("xi1,xi2\n1,2\n1,-2", [], "spectra.csv:3"),
        ("xi1,xi2\n1,2\n1,NA", [], "spectra.csv:3"),
        ("xi1,xi2\n0,0", [], "nothing to fit"),
        ("xi1,xi2\n1,2", ["--epochs", "0,2,1"], "increasing"),
        ("xi1,xi2\n1,2", ["--epochs", "0,1", "--growth"], "not both"),
        ("xi1,xi2\n99999,99999", [], "limit"),
    ],
)
def test_bad_input_gets_one_line(run, content, arguments, message):
    status, output, errors = run(content, *arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors


TALLY = ["0,0,0,120", "1,0,0,31", "0,1,0,14", "2,0,1,3", "0,0,1,9"]


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        (["xi1,xi2,xi3,count", *TALLY], '"count" is taken as the number of loci'),
        (["xi1,xi2,xi3,n_loci", *TALLY], ""),
        (["xi0,xi1,xi2,xi3,xi4,loci", *(f"7,{row[:5]},0{row[5:]}" for row in TALLY)], "xi0 to xi4"),
        (["xi1,xi2,xi3,loci,length", *(f"{row},500" for row in TALLY)], '"length" is ignored'),
    ],
)
def test_no_column_that_could_be_data_is_passed_over(run, lines, warning):
    status, output, errors = run("\n".join(lines))
    assert (status, "177 loci of 4 samples" in output, "8.238" in output) == (0, True, True)
    assert warning in errors if warning else not errors


def test_padded_spectra_look_folded_and_can_be_fitted_so(run):
    padded = "\n".join(["xi1,xi2,xi3,xi4,xi5,loci", *(f"{row[:5]},0,0{row[5:]}" for row in TALLY)])
    assert "look folded" in run(padded)[2]
    expected = run("\n".join([HEADER, *TALLY]), "--folded", "--samples", 6)
    assert "177 loci of 6 samples, folded" in expected[1]
    assert run(padded, "--folded") == expected


@pytest.mark.parametrize(
    ("content", "arguments"),
    [
        ("\n".join([HEADER, *TALLY]), []),
        (HEADER + "\n37,14,12,177", []),
        ("114 37.0 14.0 12.0 0\n", []),
        ("37 14 12\n", ["--samples", 4, "--loci", 177]),
        ('5 2 unfolded "A" "B"\n0 0 30 7 14 0 6 6 0 0\n', ["--population", "A", "--loci", 177]),
        ("xi1,xi2\n49,14", ["--folded", "--samples", 4, "--loci", 177]),
    ],
)
def test_pooled_files_give_wattersons_estimate(run, content, arguments):
    status, output, _ = run(content, "--pooled", "--json", *arguments)
    assert (status, json.loads(output)["estimate"]) == (
        0,
        pytest.approx([177 * 1.6 * (11 / 6) / 63], rel=1e-4),
    )


@pytest.mark.parametrize("arguments", [[], ["--pooled"]])
def test_a_column_may_give_the_mutation_rates(run, arguments, capsys, tmp_path):
    expected = json.loads(run("\n".join([HEADER, *TALLY]), "--json", *arguments)[1])["estimate"]
    (path := tmp_path / "rates.csv").write_text(
        "\n".join([f"{HEADER},mutation_rate", *(f"{row},0.8" for row in TALLY)])
    )
    with pytest.raises(SystemExit, match="0"):
        main(["fit", str(path), "--json", *arguments])
    assert json.loads(capsys.readouterr().out)["estimate"] == pytest.approx(expected, rel=1e-4)


def test_the_demo_runs(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["demo", "fit"])
    assert "20,000 loci" in capsys.readouterr().out
