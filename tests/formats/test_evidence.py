import numpy as np
import pandas as pd
import pytest

import boundwise as bw
from boundwise.graphical._evidence import from_arguments, resolve

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def model():
    states = [["2", "0", "1"], ["True", "False"], ["<18", ">=65", "1,5"]]
    return bw.Model([3, 2, 3], [], variables=["children", "0", "age"], states=states)


@pytest.mark.parametrize(
    ("text", "name", "evidence"),
    [
        ("0", "file", {}),
        ("1\n0", "file", {}),
        ("1 4 1", "file", {4: 1}),
        ("1\n1 4 1", "file", {4: 1}),
        ("c seen on Monday\n2\n0 1\n3 1", "file", {0: 1, 3: 1}),
        ("2 4 1 4 1", "file", {4: 1}),
        ("1 4 1 # xray = yes", "file", {4: 1}),
        ("1 4 1// xray = yes", "file", {4: 1}),
        ("0% fat = yes", "file", {"0% fat": "yes"}),
        ("fat% = 50% # of 3\nward = no #1", "file", {"fat%": "50%", "ward": "no #1"}),
        ('"#a=b" = "c # d"#seen', "file", {"#a=b": "c # d"}),
        ("/* a = b\nc = d */ e = f", "file", {"e": "f"}),
        ("1\n7 2 1 0", "file.virt", {7: [1, 0]}),
        ("2\n7 2 1 3\n0 2 0 1", "file.virt", {7: [1, 3], 0: [0, 1]}),
        ("2\n7 2 0.5 3\n0 2 0 1", "file.evid", {7: [0.5, 3], 0: [0, 1]}),
    ],
)
def test_dialects(saved, text, name, evidence):
    assert bw.load_evidence(saved(text, name)) == evidence


def test_an_empty_file_is_no_evidence_with_a_warning(saved):
    with pytest.warns(bw.BoundwiseWarning, match="the file is empty"):
        assert bw.load_evidence(saved("")) == {}


def test_names_that_look_the_same_match():
    model = bw.Model([2], [], variables=["arrose\u0301"], states=[["never", "\xe0\xa0midi"]])
    assert resolve(model, {"arros\xe9": "a\u0300 midi"}) == [(0, 1)]


def test_pairs_past_the_count_are_ignored_with_a_warning(saved):
    with pytest.warns(bw.BoundwiseWarning, match="declares 1 findings; the 1 after them are ignored"):
        assert bw.load_evidence(saved("1 4 1 3 0")) == {4: 1}


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("3\n0 1\n2 1", bw.FormatError, "file:3: the file ends early"),
        ("1\n0 -1", bw.FormatError, "file:2: .*negative"),
        ("2\n1 0 1\n1 0 0", bw.FormatError, "2 evidence sets"),
        ("2\n0\n1 3 1", bw.FormatError, "2 evidence sets"),
        ("2\n1 3 1\n0", bw.FormatError, "2 evidence sets"),
        ("3\n2 0 1 3 1\n0\n0", bw.FormatError, "3 evidence sets"),
        ("MARKOV 1 2 0", bw.FormatError, "found a model with no evidence saved in it"),
        ("1\n0 3 0.5 0.5", bw.FormatError, "declares 3 likelihoods, and 2 numbers follow"),
        ("a = b\nc", bw.FormatError, "file:2: expected name = state"),
        ("a = b\n\n/* c = d\ne = f", bw.FormatError, "file:3: this comment is never closed"),
        ('{"a": [0e-400, 1e-400]}', bw.FormatError, 'file: the likelihood "1e-400" is too small'),
        ('{"a": {"b": 1}}', bw.FormatError, "must be a state or a list of numbers"),
        ('{"a": ' + "[" * 100_000, bw.FormatError, "nested too deeply"),
        ("2\n4 1\n4 0", bw.EvidenceError, "file:3: variable 4 is observed twice, as 1 and 0"),
        ('{"a": "x", "a": "y"}', bw.EvidenceError, 'observed twice, as "x" and "y"'),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_files(saved, text, error, message):
    with pytest.raises(error, match=message):
        bw.load_evidence(saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [("2\n0 1\n3 0", "file:3: the model has no variable 3"), ("2\n0 1\n1 2", 'file:3: "0" has no state 2')],
)
def test_evidence_out_of_range_points_into_its_file(saved, model, text, message):
    with pytest.raises(bw.EvidenceError, match=message):
        resolve(model, bw.load_evidence(saved(text)))


@pytest.mark.parametrize(
    ("evidence", "findings"),
    [
        ({"children": "0"}, [(0, 1)]),
        ({2: 1}, [(2, 1)]),
        ({np.int64(2): np.int8(1)}, [(2, 1)]),
        ({"0": "False"}, [(1, 1)]),
        ({"0": True}, [(1, 0)]),
        ({"2": "1"}, [(2, 1)]),
        ({"age": (1, 0.5, 0)}, [(2, [1, 0.5, 0])]),
        ({"age": pd.Series({"1,5": 3, "<18": 1, ">=65": 2})}, [(2, [1, 2, 3])]),
        (pd.Series({"age": "<18", "children": "2"}), [(0, 0), (2, 0)]),
        ({"age": "<18", 2: 0}, [(2, 0)]),
    ],
)
def test_text_is_a_name_first_and_an_integer_is_an_index(model, evidence, findings):
    assert resolve(model, evidence) == findings


def test_an_index_that_spells_another_state_gives_a_warning(model):
    with pytest.warns(bw.BoundwiseWarning, match='taken as an index, and so as "2"'):
        assert resolve(model, {"children": 0}) == [(0, 0)]


@pytest.mark.parametrize(
    ("argument", "findings"),
    [
        ("children=0", {0: 1}),
        ("0=True", {1: 0}),
        ("age=>=65", {2: 1}),
        ("age = <18", {2: 0}),
        ("age=1,5", {2: 2}),
        ("age=1,5,2", {2: [1, 5, 2]}),
    ],
)
def test_on_the_command_line_a_name_wins_over_an_index(model, argument, findings):
    assert from_arguments(model, [argument]) == findings


def test_files_and_arguments_must_agree(saved, model):
    assert from_arguments(model, [str(saved("1 2 0")), "age=<18"]) == {2: 0}
    with pytest.raises(bw.EvidenceError, match='"age" is observed twice, as "<18" and ">=65"'):
        from_arguments(model, [str(saved("1 2 0")), "age=>=65"])


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ({"0": "true"}, '"0" has no state "true"; its states are "True" and "False"'),
        ({"Age": 0}, 'no variable "Age"; its variables are "children", "0" and "age"'),
        ({"age": -1}, "has no state -1"),
        ({"age": 0.5}, "has no state 0.5"),
        ({"age": [1, 1]}, "has 3 states, but 2 likelihoods"),
        ({"age": "0.0, 1, 1e-400"}, '"1e-400" is too small to tell from zero'),
        ({"age": [1, np.nan, 1]}, "finite and not negative"),
        ({"\x1b[2J": 0}, r'no variable "\\x1b\[2J"'),
        ("seen.evid", "read a file with load_evidence"),
    ],
)
def test_what_does_not_fit_says_what_would(model, evidence, message):
    with pytest.raises(bw.EvidenceError, match=message):
        resolve(model, evidence)


def test_a_large_model_lists_the_nearest_names():
    model = bw.Model([2] * 100, [], variables=[*(f"gene{at}" for at in range(99)), "blood pressure"])
    with pytest.raises(bw.EvidenceError, match=r'nearest variables by name are "blood pressure"$'):
        resolve(model, {"blood presure": 0})
