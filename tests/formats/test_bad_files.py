"""A bad file gets one line with its name, the line in it and the cause."""

import bz2
import gzip
import lzma
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

import boundwise as bw

FORMATS = ["uai", "suai", "erg", "fg", "bif", "dsc", "net", "dne", "xmlbif", "xdsl", "dsl"]

FAULTS = [
    ("uai", "\n6\n", "\n5\n", 11, "the table of factor 1 has size 5; its variables need 6"),
    ("uai", "3 1 0 2", "3 1 0 1", 7, "the scope of factor 2 names variable 1 twice"),
    ("uai", "3 1 0 2", "3 1 0 4", 7, "names variable 4; there are 4"),
    ("uai", "2 3 2 2", "2 0 2 2", 3, "variable 1 has no states"),
    ("uai", "\n0.5 0.5\n", "\n0.5 0.5 x\n", 16, "expected the end of the file"),
    ("uai", "0.75", "0,75", 10, "numbers here take a decimal point"),
    ("uai", "BAYES", "BAYS", 1, "expected a model in UAI, Ergo, BIF"),
    ("erg", "2 1 0", "2 1 1", 5, "names variable 1 twice"),
    ("erg", "/* Labels */", "/* Labels", 21, "this comment is never closed"),
    (
        "bif",
        "0.5 0.00001",
        "0.5",
        21,
        'the table of "arrosé" has 5 numbers; 2 parent states and 3 states need 6',
    ),
    ("bif", "1, 0;", "1, 0, 0;", 26, 'this row has 3 numbers; "lawn" has 2 states'),
    ("bif", "(never, no)", "(never, 0)", 26, '"rain" has no state "0"; its states are "no", "yes"'),
    ("bif", "(never, no)", "(never)", 26, "one label for each of its 2 parents"),
    ("bif", "(never, no)", "(never, no, no)", 26, "one label for each of its 2 parents"),
    ("bif", "(never, no)", "(never, yes)", 28, 'has two rows for "arrosé" = "never", "rain" = "yes"'),
    ("bif", "default 0.1, 0.9;", "", 24, 'has no row for "arrosé" = "once a week", "rain" = "yes"'),
    ("bif", "| rain", "| Rain", 20, 'no variable named "Rain" is declared; there is one named "rain"'),
    ("bif", '"arrosé", rain', "rain, rain", 24, '"lawn" has the parent "rain" twice'),
    ("bif", "( owl )", "( owl | owl )", 31, 'directed cycle: "owl" -> "owl"'),
    ("bif", "( owl )", "( rain )", 31, '"rain" has two tables'),
    ("bif", "( owl )", "( owl, lawn | rain )", 31, "several variables at once"),
    ("bif", "variable owl", "variable lawn", 14, '"lawn" is declared twice'),
    ("bif", "dry, wet", "dry, dry", 11, '"lawn" has two states named "dry"'),
    ("bif", "dry, wet", "dry, damp, wet", 12, '"lawn" declares 2 states and names 3'),
    ("bif", "discrete [ 2 ] { dry, wet }", "continuous", 11, '"lawn" is a "continuous" node'),
    (
        "bif",
        "( rain ) {\n  table",
        "( rain | lawn ) {\n  default",
        17,
        'cycle: "rain" -> "arrosé" -> "lawn" -> "rain"',
    ),
    ("net", "node owl", "decision owl", 9, '"owl" is a "decision" node'),
    ("net", "node rain", "utility rain", 11, '"rain" is a "utility" node'),
    ("net", "node owl", "continuous node owl", 9, '"owl" is a "continuous" node'),
    ("net", "(1 0) (0.2 0.8)", "(1 0 0.2) (0.8)", 14, 'this row has 3 numbers; "lawn" has 2 states'),
    ("net", "data = (3 1)", "model_data = (Binomial (1, 0.2))", 10, '"model_data" expressions'),
    ("net", "data = (3 1)", 'label = "x" data = (3 1)', 10, 'expected ";" after the value of "label"'),
    ("net", "(3 1)", "(3e300 1e-300)", 10, "too small to tell from zero once normalised"),
    ("net", "potential (owl |) { data = (0.5 0.5); }", "", 9, '"owl" has no table'),
    (
        "net",
        "(rain) { data = (3 1)",
        "(rain | arrosé) { data = (1 1 1 1 1 1)",
        10,
        '"rain" -> "arrosé" -> "rain"',
    ),
    ("xmlbif", 'TYPE="nature"', 'TYPE="decision"', 6, '"rain" is a "decision" node'),
    ("xmlbif", "0.75 0.25", "0.75", 19, 'the table of "rain" has 1 numbers; 2 states need 2'),
    ("xmlbif", "<FOR>owl</FOR>", "", 21, "has no <FOR>"),
    ("xmlbif", "<FOR>owl</FOR>", "<FOR>owl</FOR><FOR>rain</FOR>", 21, "a second <for>"),
    ("xmlbif", "</GIVEN>", "</FOR>", 15, "the XML is not valid"),
    ("xmlbif", "&lt;", "&less;", 9, 'there is no entity "less"'),
    ("xmlbif", "<DEFINITION>", "<PROBABILITY>", 14, "XMLBIF before 0.3"),
    ("xdsl", '<cpt id="owl">', '<noisyadder id="owl">', 15, '"owl" is a "noisyadder" node'),
    ("xdsl", '<cpt id="owl">', '<equation id="owl">', 15, '"owl" is a "equation" node'),
    ("xdsl", "arrosé rain", "arrosé snow", 12, 'no variable named "snow"'),
    ("xdsl", "</nodes>", "</nodes><dynamic />", 16, '"dynamic" networks are not supported'),
    ("xdsl", "<smile", "<svg", 2, 'found XML of kind "svg"'),
    (
        "bif",
        "variable owl",
        "varable owl",
        14,
        'expected a "variable" or "probability" block, found "varable"',
    ),
    ("uai", "0.75", "-0.75", 10, "if the tables hold logarithms, end the file's name in .LG"),
    ("suai", "1 2 0.00001", "1 3 0.00001", 16, "variable 1 has no state 3; it has 3"),
    ("suai", "1 2 0.00001", "1 1 0.00001", 16, "two different values for this entry"),
    ("fg", "3 2 2", "2 2 2", 24, "variable 1 has 2 states here, but 3 in factor 1"),
    ("fg", "1 0 2", "1 1 2", 24, "factor 2 names variable 1 twice"),
    ("fg", "11 0.9", "12 0.9", 36, "factor 2 has no entry 12; it has 12"),
    ("dsc", "(2, 1) :", "(3, 1) :", 28, 'the index of a state of "arrosé", from 0 to 2, found "3"'),
    ("dsc", "(2, 1) : 0.1, 0.9;", "", 22, 'has no row for "arrosé" = "<5/day", "rain" = "yes"'),
    ("dsc", "(2, 1) : 0.1, 0.9;", "function: max;", 28, "given by a function"),
    ("dne", "kind = NATURE", "kind = DECISION", 11, '"rain" is a "decision" node'),
    ("dne", "kind = NATURE", "kind = UTILITY", 20, '"rain" is a "utility" node'),
    ("dne", "states = (no, yes);", "discrete = FALSE;", 20, '"rain" is a "continuous" node'),
    ("dne", "probs = (0.75, 0.25)", 'equation = "p(rain) = 1"', 11, "Equation to Table"),
    ("dne", "(0.75, 0.25)", "(0.75, @undef)", 15, 'the row of "rain" is only partly given'),
    ("dne", "(0.75, 0.25)", "(0.75, 0.2, 0.05)", 15, 'the table of "rain" has 3 numbers'),
    ("dne", "(0.75, 0.25)", "(#2)", 15, 'the table of "rain" holds "#2"'),
    ("dne", "probs = (0.75, 0.25)", "functable = (snow)", 15, '"rain" has no state "snow"'),
    ("dne", "parents = (rain);", "parents = (rain); delays = ((1));", 20, "a time delay"),
    ("dne", "parents = (rain);", "parents = (rain)", 21, 'expected ";" after the value of "parents"'),
    ("dne", "parents = (rain);", "parents = (rain); parents = ();", 20, '"parents" is given twice'),
    ("dne", "node owl", "node owl (bird)", 34, 'no class named "bird"'),
    ("dsl", "TYPE = CPT", "TYPE = LIST", 4, '"rain" is a "decision" node'),
    ("dsl", "PARENTS = (rain)", "PARENTS = (snow)", 11, 'no variable named "snow"'),
]


@pytest.mark.parametrize(("extension", "old", "new", "line", "cause"), FAULTS)
def test_a_fault_is_named(edited, extension, old, new, line, cause):
    with pytest.raises(bw.FormatError) as caught:
        edited(f"garden.{extension}", old, new)
    assert cause in str(caught.value)
    assert f"file:{line}: " in str(caught.value)
    assert caught.value.line == line


@pytest.mark.parametrize("extension", FORMATS)
@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("-0.6", "negative"),
        ("NaN", "finite"),
        ("inf", "finite"),
        ("1e999", "finite"),
        ("1e-999", "too small"),
    ],
)
def test_an_entry_must_be_finite_and_not_negative(samples, edited, extension, entry, cause):
    text = (samples / f"garden.{extension}").read_text(encoding="utf-8")
    line = text[: text.index("0.6")].count("\n") + 1
    with pytest.raises(bw.FormatError, match=f'file:{line}: .* is "{entry}"; it .*{cause}'):
        edited(f"garden.{extension}", "0.6", entry)


@pytest.mark.parametrize("extension", FORMATS)
def test_a_file_cut_off_anywhere_is_refused(samples, load, extension):
    content = (samples / f"garden.{extension}").read_bytes().split(b"/* Names")[0].rstrip(b";\n")
    # Nothing marks the end of the last number in a UAI, Ergo or libDAI file.
    for length in range(len(content) - (2 if extension in ("uai", "suai", "erg", "fg") else 0)):
        with pytest.raises(bw.FormatError, match=r"file:\d+: "):
            load(content[:length])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"MARKOV 1 2 0", mtime=0)[:-5], "the gzip data is cut off or damaged"),
        (lzma.compress(b"MARKOV 1 2 0")[:-5], "the xz data is cut off or damaged"),
        (bz2.compress(b"MARKOV 1 2 0"), "compressed with bzip2"),
        ("MARKOV 1 2 0".encode("utf-32"), "UTF-32"),
        ("MARKOV 1 2 0".encode("utf-16")[:-1], "not valid UTF-16"),
        (b"MARKOV 1 2 0 and then a zero: \0", "not text"),
        (b" \n", "the file is empty"),
    ],
)
def test_what_is_not_text_is_named(load, content, cause):
    with pytest.raises(bw.FormatError, match=cause):
        load(content)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.neta", b"\x01\0\x7f", "Netica's binary format, which is not read; in Netica, save it as .dne"),
        ("a.hkb", b"HKB\0\0\x01\x02\x03", "in Hugin, save it as .net"),
        ("a.rda", gzip.compress(b"RDX3\nX\n\0\0\0\3", mtime=0), "write.bif"),
        ("a", '{"type":"BN","GumJsonVersion":"1.0"}', "Model.from_pyagrum"),
        ("a", '<?xml version="1.0"?>\n<ProbModelXML></ProbModelXML>', "OpenMarkov"),
        ("a", '// Bayesian Network\n//   Elvira format\nbnet "a" { node b(finite-states) {} }', "Elvira"),
        ("a.wcsp.xz", lzma.compress(b"queens 4 4 0 1\n4 4 4 4"), "WCSP"),
        ("a.bif", "version https://git-lfs.github.com/spec/v1\noid sha256:0", "git lfs pull"),
        ("a.bif", "<!DOCTYPE html><html></html>", "a web page"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_a_format_that_is_not_read_is_named(saved, name, content, cause):
    with pytest.raises(bw.FormatError, match=cause):
        bw.load(saved(content, name))


def test_a_missing_file_is_an_os_error(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        bw.load(tmp_path / "absent.uai")


@pytest.mark.parametrize("extension", FORMATS)
@given(data=st.data())
def test_any_damage_gives_a_model_or_one_plain_line(samples, tmp_path_factory, extension, data):
    text = (samples / f"garden.{extension}").read_text(encoding="utf-8")
    start = data.draw(st.integers(0, len(text)))
    damage = data.draw(st.text('019.-e ,;(){}|"<>/*&#@=\\\né\x1b', max_size=4))
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_text(text[:start] + damage + text[start + data.draw(st.integers(0, 9)) :], encoding="utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bw.BoundwiseWarning)
        try:
            outcome = repr(bw.load(path))
        except (bw.FormatError, bw.LimitError) as error:
            outcome = str(error)
    assert outcome.isprintable()
    assert outcome.startswith(("<Model", f"{path}:"))
