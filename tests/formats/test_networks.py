"""What is particular to BIF, XMLBIF, NET and XDSL."""

import itertools
import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import boundwise as bw

pytestmark = pytest.mark.filterwarnings("error")


def declare(name, *states):
    return f"variable {name} {{ type discrete [ {len(states)} ] {{ {', '.join(states)} }}; }}\n"


def coin(name, *states):
    return (
        declare(name, *states)
        + f"probability ( {name} ) {{ default {f'{1 / len(states)} ' * len(states)}; }}\n"
    )


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("networks") / "network"


@given(st.lists(st.integers(1, 11), min_size=1, max_size=3), st.randoms(use_true_random=True))
def test_bif_rows_go_by_their_labels(path, counts, random):
    # Names that are numbers, in an order of their own, must not be taken as indices.
    names = [random.sample([str(state) for state in range(count)], count) for count in counts]
    expected = np.array([random.random() for _ in range(math.prod(counts))]).reshape(counts)
    rows = [
        f"({', '.join(map(list.__getitem__, names, row))}) {expected[row]}, {1 - expected[row]};\n"
        for row in itertools.product(*map(range, counts))
    ]
    random.shuffle(rows)
    parents = [f"p{index}" for index in range(len(counts))]
    blocks = [coin(parent, *states) for parent, states in zip(parents, names, strict=True)]
    blocks += [declare("c", "a", "b"), f"probability ( c | {', '.join(parents)} ) {{\n{''.join(rows)}}}\n"]
    random.shuffle(blocks)
    path.write_text("".join(blocks))
    model = bw.load(path)
    scope, table = model.factors[model.variables.index("c")]
    assert [model.variables[variable] for variable in scope] == [*parents, "c"]
    np.testing.assert_allclose(table[..., 0], expected, rtol=1e-14)


@pytest.mark.parametrize(
    "states",
    [
        ("<5", "5-12", "12+"),
        ("Asy/Patch", ">=7.5", "Transp."),
        ("[0_10]", "(10_20]", "(20_30)"),
        ("low", "low (mild)", "low (mild) 2"),
        ("50%", "%fat", "#1"),
        ("a|b", "a", "it's"),
        ("True", "true", "1.0"),
        ("table", "default", "property"),
        ("très", "高", "ß x"),
    ],
)
def test_bare_bif_names_keep_their_punctuation(load, states):
    rows = "".join(f"({state}, {state}) 0.{at}, 0.{10 - at};\n" for at, state in enumerate(states, 1))
    text = coin("blood (mg/l)", *states) + coin("blood", *states) + declare("c", "a", "b")
    model = load(text + f"probability ( c | blood (mg/l), blood ) {{\n{rows}default 0 1; }}")
    assert model.variables == ("blood (mg/l)", "blood", "c")
    assert model.states("blood") == states
    assert model.factors[2][0] == (0, 1, 2)
    np.testing.assert_allclose(model.factors[2][1][..., 0], np.diag([0.1, 0.2, 0.3]))


def test_a_bare_variable_may_begin_with_a_comment_mark(load):
    assert load(coin("#children", "a", "b")).variables == ("#children",)


def test_a_bare_name_does_not_take_in_the_spaces_after_it(load):
    assert load(coin("a\xa0", "x", "y") + coin('"a "', "x", "y")).variables == ("a", "a ")


def test_bif_without_commas_or_bars(load):
    model = load(
        'network "n" { property a 5"; \n}\n'
        'variable a{type discrete[2]{"x" "y"};}variable b{type discrete[2]{u v};}'
        'probability("a"){table .5 .5;}probability(b a){(y).1 .9;(x).2 .8}'
    )
    assert model.states("b") == ("u", "v")
    assert model.factors[1][1].tolist() == [[0.2, 0.8], [0.1, 0.9]]


def test_xmlbif_axes_follow_the_given_elements(edited):
    model = edited(
        "garden.xmlbif",
        "<GIVEN>arrosé</GIVEN><GIVEN>rain</GIVEN>",
        "<GIVEN>rain</GIVEN><GIVEN>arrosé</GIVEN>",
    )
    scope, table = model.factors[2]
    assert scope == (0, 1, 2)
    np.testing.assert_allclose(table[..., 0], [[1, 0.2, 0.6], [0.1, 0.3, 0.1]])


def test_a_deterministic_xdsl_node(samples):
    assert bw.load(samples / "gate.xdsl").factors[2][1][..., 1].tolist() == [[0, 0], [1, 0]]


def test_hugin_classes_and_unlabelled_states(load):
    text = """class c { inputs = (); HR_Desc = "}";
        node a { states = ("" ""); subtype = boolean; }
        node b { states = ("" ""); subtype = interval; state_values = (0 2.5 infinity); }
        node c { states = ("" "x"); subtype = number; state_values = (7 8); }
        potential (a) { data = (1 3); }
        potential (b | a) { model_nodes = (); model_data = (if (a == true, 1, 3)); data = (1 0 0 1); }
        potential (c) { }
    } % class c"""
    with pytest.warns(bw.BoundwiseWarning, match='file:7: "c" has no data'):
        model = load(text)
    assert [model.states(name) for name in "abc"] == [
        ("false", "true"),
        ("0 - 2.5", "2.5 - infinity"),
        ("7", "x"),
    ]
    assert [table.tolist() for _, table in model.factors] == [[0.25, 0.75], [[1, 0], [0, 1]], [0.5, 0.5]]


@pytest.mark.parametrize(
    ("name", "old"),
    [("garden.bif", "0.75, 0.25"), ("garden.xmlbif", "0.75 0.25"), ("garden.xdsl", "0.75 0.25")],
)
def test_rows_are_normalised_with_a_warning_if_far_off(edited, name, old):
    np.testing.assert_allclose(edited(name, old, "0.4995 0.4995").factors[0][1], [0.5, 0.5], rtol=1e-15)
    with pytest.warns(
        bw.BoundwiseWarning, match=r'file:\d+: the row of "rain" sums to 0.998, and is normalised'
    ):
        np.testing.assert_allclose(edited(name, old, "0.499 0.499").factors[0][1], [0.5, 0.5], rtol=1e-15)


def test_counts_whose_sum_overflows(edited):
    np.testing.assert_allclose(edited("garden.net", "(3 1)", "(1.5e308 0.5e308)").factors[0][1], [0.75, 0.25])


@pytest.mark.parametrize(
    ("name", "old"),
    [("garden.bif", "0.2, 0.8"), *((f"garden.{end}", "0.2 0.8") for end in ("net", "xmlbif", "xdsl"))],
)
def test_an_all_zero_row_stays_zero(edited, name, old):
    with pytest.warns(bw.BoundwiseWarning, match='"lawn" for "arrosé" = "never", "rain" = "yes" is all zero'):
        assert edited(name, old, "0 0").factors[2][1][0].tolist() == [[1, 0], [0, 0]]


def test_many_bad_rows_give_one_warning(load):
    text = "".join(declare(f"v{at}", "a", "b") + f"probability (v{at}) {{ table 1 1; }}" for at in range(50))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load(text)
    assert [str(warning.message).endswith("(50 such rows)") for warning in caught] == [True]


def test_a_chain_of_100_000_variables_declared_backwards(load):
    count = 100_000
    text = "".join(
        declare(f"v{at}", "a", "b") + f"probability (v{at} | v{at + 1}) {{ default 0.1 0.9; }}\n"
        for at in range(count - 1)
    )
    assert len(load(text + coin(f"v{count - 1}", "a", "b")).variables) == count
    closed = declare(f"v{count - 1}", "a", "b") + f"probability (v{count - 1} | v0) {{ default 0 1; }}"
    with pytest.raises(
        bw.FormatError, match=r'directed cycle: "v0" -> "v99999" -> .*\(99980 more\) -> "v0"$'
    ):
        load(text + closed)
