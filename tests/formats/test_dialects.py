"""What is particular to Netica, GeNIe, libDAI and toulbar2, and to files that bend a format."""

import itertools
import lzma
import math
import warnings

import numpy as np
import pytest

import boundwise as bw

pytestmark = pytest.mark.filterwarnings("error")


def with_warnings(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), "\n".join(str(each.message) for each in caught)


def tables(model):
    return {model.variables[scope[-1]]: table.tolist() for scope, table in model.factors}


def test_netica_functions_levels_classes_and_gaps(samples):
    model, messages = with_warnings(lambda: bw.load(samples / "functions.dne"))
    assert tables(model) == {
        "a": [0.5, 0.5],
        "b": [0.25, 0.75],
        "by_name": [[[1, 0], [0, 1]], [[0, 1], [0, 0]]],
        "by_value": [[0, 1], [1, 0]],
        "flow": np.eye(4).reshape(2, 2, 4).tolist(),
        "depth": [[1, 0], [0, 1]],
        "gaps": [[[0.1, 0.9], [0.5, 0.5]], [[1, 0], [0.5, 0.5]]],
        "rows": [[0.5, 0.5], [0.2, 0.8]],
        "empty": [0.5, 0.5],
    }
    assert model.states("a") + model.states("b") == ("10", "-1", "0", "1")
    assert model.states("flow") == ("0 to 0", "0 to 10", "10 to 20", "20 to INFINITY")
    assert '"by_name" for "a" = "-1", "b" = "1" is all zero' in messages
    assert "is not given, and is taken as uniform (4 such rows)" in messages
    assert 'the continuous node "length" is left out, which changes no probability (2 such nodes)' in messages
    assert '"a" = "-1" observed (3 such findings)' in messages
    assert bw.load_evidence(samples / "functions.dne") == {0: 1, 1: [1, 0.5], 4: 2}


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("garden.bif", "{ dry, wet };", "{ dry, wet }; property observed wet;"),
        ("garden.bif", "variable lawn {", 'variable lawn { property "observed wet" ;'),
        ("garden.xmlbif", "<NAME>lawn</NAME>", "<NAME>lawn</NAME><PROPERTY>observed = wet</PROPERTY>"),
        ("garden.xmlbif", "<NAME>lawn</NAME>", "<NAME>lawn</NAME><OBS>wet</OBS>"),
        ("garden.dne", "chance = CHANCE;", "evidence = wet;"),
    ],
)
def test_evidence_saved_with_a_network_is_reported_and_can_be_applied(edited, tmp_path, name, old, new):
    with pytest.warns(
        bw.BoundwiseWarning, match='evidence saved in this file is not applied.*"lawn" = "wet"'
    ):
        edited(name, old, new)
    assert bw.load_evidence(tmp_path / "file") == {2: 1}


def test_a_noisy_max_is_the_highest_level_that_any_cause_gives(samples, load):
    rain = {"none": [0, 0, 1], "storm": [0.8, 0.15, 0.05], "shower": [0.1, 0.6, 0.3]}
    hose, leak = {"on": [0.3, 0.5, 0.2], "off": [0, 0, 1]}, [0.01, 0.09, 0.9]
    older = """net n {
        node rain { DEFINITION = { NAMESTATES = (none, storm, shower); PROBABILITIES = (0.5, 0.2, 0.3); }; };
        node hose { DEFINITION = { NAMESTATES = (on, off); PROBABILITIES = (0.4, 0.6); }; };
        node lawn { TYPE = NOISY_MAX; PARENTS = (rain, hose); DEFINITION = {
            NAMESTATES = (soaked, damp, dry); STRENGTHS = (1, 2, 0, 0, 1);
            PROBABILITIES = (.8, .15, .05, .1, .6, .3, 0, 0, 1, .3, .5, .2, 0, 0, 1, .01, .09, .9);
        }; }; };"""
    for model, first, second in itertools.product([bw.load(samples / "noisy.xdsl"), load(older)], rain, hose):
        expected = np.zeros(3)
        for levels in itertools.product(range(3), repeat=3):
            expected[min(levels)] += math.prod(
                map(list.__getitem__, [rain[first], hose[second], leak], levels)
            )
        assert bw.marginal(model, "lawn", {"rain": first, "hose": second}).estimate == pytest.approx(expected)


def test_a_noisy_max_of_a_hundred_parents_needs_no_table(load):
    names, states = [f"p{index}" for index in range(100)], '<state id="yes"/><state id="no"/>'
    causes = "".join(f'<cpt id="{name}">{states}<probabilities>.1 .9</probabilities></cpt>' for name in names)
    gate = f"<parents>{' '.join(names)}</parents><parameters>{'.2 .8 0 1 ' * 100} 0 1</parameters>"
    model = load(f'<smile><nodes>{causes}<noisymax id="any">{states}{gate}</noisymax></nodes></smile>')
    assert bw.log_partition(model, {"any": "no"}).estimate == pytest.approx(100 * math.log(0.98))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1 2 0 0 1", "1 1 0 0 1", 'strengths for "rain" that do not list each of its states once'),
        ("1 2 0 0 1", "1 2 0", "has 3 strengths; its parents have 5 states"),
        (" 0.01 0.09 0.9", "", "has 15 parameters; 5 parent states and a leak, with 3 states each, need 18"),
        ("0.01 0.09 0.9", "0 0 0", 'row 6 of the parameters of "lawn" is all zero'),
    ],
)
def test_a_faulty_noisy_max_is_refused(edited, old, new, cause):
    with pytest.raises(bw.FormatError, match=cause):
        edited("noisy.xdsl", old, new)


@pytest.mark.parametrize(
    ("name", "old", "added"),
    [
        (
            "garden.xdsl",
            "</nodes>",
            '<utility id="cost"><parents>lawn</parents><utilities>-5 0</utilities></utility>',
        ),
        ("garden.net", "potential (owl", "utility cost { } potential (cost | lawn) { data = (-5 0); }"),
        (
            "garden.xmlbif",
            "</NETWORK>",
            '<VARIABLE TYPE="utility"><NAME>cost</NAME></VARIABLE>'
            "<DEFINITION><FOR>cost</FOR><GIVEN>lawn</GIVEN><TABLE>-5 0</TABLE></DEFINITION>",
        ),
        ("garden.dsl", "node owl", "node cost { TYPE = TABLE; PARENTS = (lawn); };"),
        ("garden.dne", "node owl", "node cost { kind = UTILITY; parents = (lawn); functable = (-5, 0); };"),
    ],
)
def test_a_utility_node_is_left_out_with_a_warning(samples, edited, name, old, added):
    with pytest.warns(bw.BoundwiseWarning, match='the utility node "cost" is left out'):
        assert tables(edited(name, old, added + old)) == tables(bw.load(samples / name))


def test_a_truth_table_in_dsl(edited):
    old = "DEFINITION = { NAMESTATES = (away, home); PROBABILITIES = (0.5, 0.5); }"
    new = "DEFINITION = { NAMESTATES = (away, home); RESULTINGSTATES = (home, away); }"
    model = edited(
        "garden.dsl", f"TYPE = CPT; PARENTS = (); {old}", f"TYPE = TRUTHTABLE; PARENTS = (rain); {new}"
    )
    assert tables(model)["owl"] == [[0, 1], [1, 0]]


def test_dsc_rows_that_are_all_labelled_zero_are_in_order(edited):
    assert tables(edited("garden.dsc", "(1) : 0.5", "(0) : 0.5"))["arrosé"][1] == [0.5, 0.49999, 0.00001]


def test_libdai_labels_with_gaps_become_names(load):
    model = load("1\n\n2\n8 4\n3 2\n2\n1 3.5\n3 6.5\n")
    assert (model.variables, model.cardinalities) == (("4", "8"), (2, 3))
    assert [(scope, table.tolist()) for scope, table in model.factors] == [
        ((1, 0), [[0, 6.5], [3.5, 0], [0, 0]])
    ]


@pytest.mark.parametrize("name", ["pair.LG", "pair.lg.xz"])
@pytest.mark.parametrize(
    ("text", "log_z"),
    [
        ("MARKOV 2 2 2 1 2 0 1 4 1.5 0 0 1.5\n", math.log(2 * math.exp(1.5) + 2)),
        ("MARKOV 2 2 2 1 2 0 1 4 -2000 -inf -2000.0 -INF", math.log(2) - 2000),
        ("SPARSEMARKOV 2 2 2 1 2 0 1 1000 1 0 1 -inf", math.log(3) + 1000),
    ],
)
def test_an_lg_file_holds_natural_logarithms(saved, name, text, log_z):
    model = bw.load(saved(lzma.compress(text.encode()) if name.endswith("xz") else text, name))
    assert bw.log_partition(model).estimate == pytest.approx(log_z)


@pytest.mark.parametrize("entry", ["inf", "nan", "-1e999", "1e16"])
def test_a_logarithm_must_be_finite_or_minus_infinity(saved, entry):
    with pytest.raises(bw.FormatError, match=f'is "{entry}"; a logarithm must'):
        bw.load(saved(f"MARKOV 1 2 1 1 0 2 0 {entry}", "a.LG"))


def test_uai_comments_and_numbers_after_the_tables(load):
    text = "c 2 pairs\nc\nMARKOV\n  c here too\n1\n2\n1\n1 0\n2\n1\nC and here\n3\n"
    assert tables(load(text)) == {0: [1, 3]}
    with pytest.warns(bw.BoundwiseWarning, match=r"file:13: .*what follows them is ignored \(3 numbers\)"):
        assert tables(load(text + "1\n0 1")) == {0: [1, 3]}


@pytest.mark.parametrize(
    "old", ["network garden", "variable lawn", "probability ( owl )", "// The rows"], ids=lambda old: old[:4]
)
def test_text_between_bif_blocks_is_skipped_with_a_warning(samples, edited, old):
    text = "Probability (as we see it) of this variable\nis what the network isn't sure of.\n"
    with pytest.warns(bw.BoundwiseWarning, match='the text from "Probability" on is in no block'):
        assert tables(edited("garden.bif", old, text + old)) == tables(bw.load(samples / "garden.bif"))
