"""The three dialects of DIMACS CNF, what is refused, and how `boundwise logz` prints a count."""

import gzip
import lzma
import math
from pathlib import Path

import pytest

import boundwise as bw
from boundwise.cli import main

SAMPLES = Path(__file__).resolve().parents[1] / "formats" / "samples"
EITHER = "p cnf 2 1\n1 2 0\n"


def log_count(model):
    return bw.log_partition(model).estimate


@pytest.mark.parametrize("name", ["lawn.cnf", "lawn_2020.cnf", "lawn_cachet.cnf"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzma.compress, bytes.upper])
def test_each_dialect_gives_the_same_count(load, name, pack):
    # Either cause, with a fourth variable that is in no clause.
    assert log_count(load(pack((SAMPLES / name).read_bytes()))) == pytest.approx(
        math.log(2 * (1 - 0.7 * 0.8))
    )


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("p cnf 0 0", 1),
        ("p cnf 3 0\n", 8),
        ("p cnf 3 2\r1\r2 0 -1\t3 0", 4),
        ("p cnf 2 2\n1 1 2 0\n1 -1 0\n", 3),
        (f"c a\nc\n{EITHER}%\n0\n\n", 3),
        (f"c p weight 1 0.25 0\n{EITHER}", 1.25),
        (f"{EITHER}c p weight -1 1/4 0\n", 1.75),
        (f"{EITHER}c p weight 1 3 0\nc p weight -1 0 0\nc p weight 1 3.0 0\n", 6),
        ("p wcnf 2 1\nw 1 0.25 0\n1 2 0\n", 1.5),
        (f"{EITHER}c p show 2 0\nc p show 1 0\nc ind 1 2 0\nc index of things", 3),
    ],
)
def test_files_are_read_as_their_dialect_says(load, text, count):
    assert log_count(load(text)) == pytest.approx(math.log(count), abs=1e-12)


@pytest.mark.parametrize(
    ("literal", "weight", "log10"),
    [(1, "1e-400", -400), (1, "1/1e5000", -5000), (-1, "0." + "9" * 30, -30), (-1, "99999/100000", -5)],
)
def test_no_weight_is_lost_to_the_range_or_the_digits_of_a_double(load, literal, weight, log10):
    model = load(f"p cnf 1 1\nc p weight 1 {weight} 0\n{literal} 0\n")
    assert log_count(model) == pytest.approx(log10 * math.log(10), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "count", "message"),
    [
        (f"{EITHER}c ind 1 0\n", 3, ':3: "c ind" lists 1 of 2'),
        (f"{EITHER}w 1 0.25\n", 1.25, ':3: 1 of 2 variables have no "w" line'),
        ("p cnf 2 2\n0\n0\n", 0, ":2: this clause is empty"),
    ],
)
def test_what_has_two_readings_gives_one_warning(load, text, count, message):
    with pytest.warns(bw.BoundwiseWarning, match=message) as caught:
        model = load(text)
    assert (len(caught), math.exp(log_count(model))) == (1, pytest.approx(count))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{EITHER}c p show 1 0\n", ":3: .* lists 1 of 2 variables: .* projected"),
        ("p wcnf 2 1 10\n10 1 2 0\n", ":1: this is a MaxSAT"),
        ("p wcnf 2 1\n1 1 2 0\n", ":1: .*MaxSAT"),
        ("c new style\nh 1 2 0\n", ":2: this is a MaxSAT"),
        (f"{EITHER}c p weight 1 -0.5 0\n", ":3: .* is negative"),
        (f"{EITHER}c p weight 1 1.5 0\n", ":3: this weight is above 1"),
        (f"{EITHER}c p weight 1 1/0 0\n", "divides by zero"),
        (f"{EITHER}c p weight 1 nan 0\n", "neither a number"),
        (f"{EITHER}c p weight 1 1e9999999 0\n", "past the limits"),
        (f"{EITHER}c p weight 1 0.5 0\nc p weight 1 0.6 0\n", ":4: .* already has another weight"),
        (f"{EITHER}c p weight 1 0.5 0\nw 2 0.6\n", ":4: .* another dialect"),
        (f"c t mc\n{EITHER}c p weight 1 0.5 0\n", ":1: .* without weights"),
        (f"{EITHER}w -1 0.5\n", ":3: .* is no variable"),
        ("p cnf 2 1\n1 3 0\n", ':2: there is no literal "3"'),
        ("p cnf 2 1\n1 b 0\n", ':2: expected a literal, found "b"'),
        ("p cnf 2 1\n1 2\n", ":2: .* no closing 0"),
        ("p cnf 2 2\n1 2 0\n", "after 1 of the 2 clauses"),
        (f"{EITHER}-1 0\n", ":3: .* more than the 1 clauses"),
        (EITHER * 2, ":3: .* second header"),
        ("c no header\n1 2 0\n", ":2: expected the header"),
        ("p cnf 2 1\nx1 2 0\n", ":2: parity clauses"),
        ("p cnf 2 1\ne 1 0\n1 2 0\n", ":2: .* quantified"),
    ],
)
def test_a_refusal_names_the_line_and_the_cause(load, text, message):
    with pytest.raises(bw.FormatError, match=message):
        load(text)


@pytest.mark.parametrize("header", ["p cnf 40000000 0", "p cnf 1 99999999999999999999999"])
def test_a_header_past_the_limits_is_refused(load, header):
    with pytest.raises(bw.LimitError, match="past the limit"):
        load(header)


def test_a_uai_file_may_still_begin_with_a_comment(load):
    assert log_count(load("c a comment\nMARKOV 1 3 0")) == pytest.approx(math.log(3))


@pytest.fixture
def printed(tmp_path, capsys):
    def printed(text, *options):
        (path := tmp_path / "formula.cnf").write_text(text)
        with pytest.raises(SystemExit) as exit:
            main(["logz", str(path), *options])
        assert exit.value.code == 0
        return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    return printed


def test_the_report_has_the_count(printed):
    assert printed(EITHER)[:3] == ["ln Z 1.09861229", "log10 count 0.47712125", "count 3"]
    name, count = printed("p cnf 2000 1\n1 0\n")[2].split()
    digits, power = count.split("e+")
    assert (name, int(power)) == ("count", len(str(2**1999)) - 1)
    assert abs(int(digits.replace(".", "")) - int(str(2**1999)[: len(digits) - 1])) <= 1


def test_the_competition_s_lines(printed):
    def answers(text, *options):
        return [line for line in printed(text, "--competition", *options) if not line.startswith("c o ")]

    status, kind, estimate, count = answers(EITHER)
    assert (status, kind, count) == ("s SATISFIABLE", "c s type mc", "c s exact arb int 3")
    assert float(estimate.removeprefix("c s log10-estimate ")) == pytest.approx(math.log10(3))
    _, kind, _, count = answers(f"{EITHER}c p weight 1 0.25 0\n")
    assert kind == "c s type wmc"
    assert float(count.removeprefix("c s exact double prec-sci ")) == pytest.approx(1.25)
    assert answers("p cnf 1 2\n1 0\n-1 0\n") == [
        "s UNSATISFIABLE",
        "c s type mc",
        "c s log10-estimate -inf",
        "c s exact arb int 0",
    ]
    assert answers(EITHER, "--time", "0") == ["s UNKNOWN", "c s type mc"]
