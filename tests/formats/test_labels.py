"""Labels win over positions in any container, and nothing that was given is hidden, rounded away or lost."""

import warnings
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import boundwise as bw
from boundwise.graphical._evidence import from_arguments, resolve

pytestmark = pytest.mark.filterwarnings("error")


def one_variable(states, table=None):
    count = states if isinstance(states, int) else len(states)
    factors = [] if table is None else [(["x"], table)]
    return bw.Model([count], factors, variables=["x"], states=None if states == count else [states])


def observed(states, value):
    return resolve(one_variable(states), {"x": value})[0][1]


@pytest.mark.parametrize(
    ("states", "value", "state"),
    [
        (["1", "2", "3"], 3.0, 2),
        (["1", "2", "3"], "3.0", 2),
        (["1", "2", "3"], "1.0", 0),
        (["1", "2", "3"], 0, 0),
        (["0", "1", "2"], 1.0, 1),
        (["10", "20"], 20, 1),
        (["10", "20"], np.array(20.0), 1),
        (["0.1", "0.2"], np.float32(0.2), 1),
        (["1.0", "0.0"], True, 0),
        (["None", "nan"], "nan", 1),
        (["low", "high"], 1.0, 1),
    ],
)
def test_a_number_with_one_reading_is_taken_in_silence(states, value, state):
    assert observed(states, value) == state


@pytest.mark.parametrize(
    ("states", "value", "state", "message"),
    [
        (["1", "2", "3"], 1.0, 0, 'the name "1", and not as the index of "2"'),
        (["1", "2", "3"], np.float32(2), 1, 'the name "2"'),
        (["1", "2", "3"], Decimal(1), 0, None),
        (["1", "2", "3"], np.int64(1), 1, 'an index, and so as "2"; write "1"'),
        (["1.0", "2.0", "3.0"], 2, 2, 'write "2.0"'),
        (["1", "2", "3"], "0", 0, "no state has that name"),
    ],
)
def test_a_number_with_two_readings_gives_a_warning(states, value, state, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert observed(states, value) == state
    assert [(message in str(each.message), each.filename) for each in caught] == [(True, __file__)] * bool(
        message
    )


def test_an_integer_is_no_name_where_others_would_be_indices():
    with pytest.raises(bw.EvidenceError, match="has no state 3"):
        observed(["1", "2", "3"], 3)


def test_a_variable_that_could_be_a_name_or_an_index_gives_a_warning(saved):
    tables = [(["1"], [1, 3]), (["2"], [1, 1])]
    model = bw.Model([2, 2], tables, variables=[1, 2], states=[["1", "0"]] * 2)
    with pytest.warns(bw.BoundwiseWarning, match='variable 1 is taken as an index, and so as "2"'):
        assert bw.marginal(model, 1).variable == "2"
    with pytest.warns(bw.BoundwiseWarning, match='variable 1.0 is taken as the name "1"'):
        assert resolve(model, {1.0: "0"}) == [(0, 1)]
    with pytest.warns(bw.BoundwiseWarning, match='state 1 of "1" is taken as an index'):
        resolve(model, {0: 1})
    with pytest.warns(bw.BoundwiseWarning, match="1 in the scope of factor 0 is taken as an index"):
        assert bw.Model([2, 2], [((1,), [1, 3])], variables=[1, 0]).factors[0][0] == (1,)
    # A UAI file has only indices, and so have findings that were resolved before.
    assert resolve(model, from_arguments(model, [str(saved("1 1 1"))])) == [(1, 1)]


@pytest.mark.parametrize(
    ("states", "column", "counts"),
    [
        (["1", "2", "3"], [3, 3, 3, 1, 1, 2], [2, 1, 3]),
        (["1", "2", "3"], [3, 3, 3, 1, 1, 2, None], [2, 1, 3]),
        (["no", "yes"], [True, True, False], [1, 2]),
        (["True", "False"], [False, False, True], [1, 2]),
        (["0", "1"], [True, True, False], [1, 2]),
        (["dry", "wet"], [1, 1, 0], [1, 2]),
        (["dry", "wet"], pd.Categorical(["wet", "wet", "dry"]), [1, 2]),
        (["(0, 1]", "(1, 2]"], pd.cut([1.5, 1.5, 0.5], [0, 1, 2]), [1, 2]),
        (3, [2, 2, 2, 0, 0, 1], [2, 1, 3]),
        (2, [True, True, False], [1, 2]),
    ],
)
def test_value_counts_go_by_their_labels(states, column, counts):
    series = pd.Series(column).value_counts()
    assert one_variable(states, series).factors[0][1].tolist() == counts
    assert observed(states, series) == observed(states, series.to_dict()) == counts


@pytest.mark.parametrize(
    ("states", "series", "entries", "message"),
    [
        (["1", "0"], pd.Series([1, 2], index=pd.Index(np.array([0, 1]))), [2, 1], "taken as names"),
        (["1", "0"], pd.Series([1, 2]), [1, 2], "taken as positions"),
        (["1", "2"], pd.Series([1, 2], index=[1, 0]), [2, 1], "taken as indices"),
        (["dry", "wet"], pd.Series([1, 2], index=[7, 5]), [1, 2], "in the order in which they stand"),
        (2, pd.Series([1, 2], index=["wet", "dry"]), [1, 2], "the states have no names"),
    ],
)
def test_labels_that_leave_a_doubt_give_a_warning(states, series, entries, message):
    with pytest.warns(bw.BoundwiseWarning, match=message):
        assert one_variable(states, series).factors[0][1].tolist() == entries


def test_labels_that_contradict_the_states_are_refused():
    series = pd.Series([1, 2], index=["wet", "Dry"])
    with pytest.raises(bw.ModelError, match='labels "wet" and "Dry", but the states are "dry" and "wet"'):
        one_variable(["dry", "wet"], series)
    with pytest.raises(bw.EvidenceError, match='labels "wet" and "Dry"'):
        observed(["dry", "wet"], series)
    with pytest.raises(bw.EvidenceError, match="lists states"):
        observed(["1", "2"], ["1", "2"])


def test_axes_go_by_their_names_or_their_states():
    cases = pd.DataFrame({"a": [1, 1, 1, 0, 0, 0, 0], "b": [0, 0, 1, 1, 1, 1, 0]})
    frame = pd.crosstab(cases.b, cases.a).iloc[::-1]
    named = pd.DataFrame([[1, 2], [3, 1]], index=["dry", "wet"], columns=["no", "yes"])
    for table in (frame, frame.T, frame.stack().to_xarray(), named):
        model = bw.Model(
            [2, 2], [((0, 1), table)], variables=["a", "b"], states=[["no", "yes"], ["dry", "wet"]]
        )
        assert model.factors[0][1].tolist() == [[1, 3], [2, 1]]


def test_cardinalities_and_states_go_by_their_labels():
    states = pd.Series({"b": ["x", "y", "z"], "a": ["no", "yes"]})
    model = bw.Model(states.map(len), [], variables=["a", "b"], states=states)
    assert (model.cardinalities, model.states("a")) == ((2, 3), ("no", "yes"))


def test_a_frame_of_cases_is_not_taken_for_likelihoods_in_silence():
    with pytest.warns(bw.BoundwiseWarning, match="not its rows as cases"):
        resolve(one_variable(2), pd.DataFrame({"x": [0, 1]}))


def test_a_frame_of_one_named_case_is_refused_with_advice():
    with pytest.warns(bw.BoundwiseWarning, match="give one row"), pytest.raises(bw.EvidenceError):
        resolve(one_variable(["no", "yes"]), pd.DataFrame({"x": ["yes"]}, index=["Ann"]))


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA, np.ma.masked, np.ma.array(1, mask=True)])
def test_a_gap_is_no_state(gap):
    assert resolve(one_variable(["None", "nan"]), {"x": gap}) == []


WIDE = pytest.mark.skipif(np.finfo(np.longdouble).maxexp <= 1024, reason="a longdouble is a float64 here")


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (lambda: np.ma.array([1.0, 2.0], mask=[0, 1]), "masked"),
        (lambda: [1.0, np.ma.masked], "masked"),
        (lambda: [Decimal("1e-400"), 0], "too small"),
        (lambda: [Fraction(1, 10**320), 1], "too small"),
        (lambda: [10**400, 1], "too large"),
        pytest.param(lambda: np.array(["1e-400", "0"], np.longdouble), "too small", marks=WIDE),
        pytest.param(lambda: np.array(["1e400", "0"], np.longdouble), "too large", marks=WIDE),
    ],
)
def test_hidden_and_unrepresentable_entries_are_refused_everywhere(entries, message):
    with pytest.raises(bw.ModelError, match=message):
        one_variable(2, entries())
    with pytest.raises(bw.EvidenceError, match=message):
        observed(2, entries())
    with pytest.raises(bw.ModelError, match=message):
        bw.marginal(bw.LazyModel(lambda _: 2, lambda v: [((v,), entries())]), 0)


def test_masks_are_found_in_rows_and_in_lists_of_sizes():
    row = np.ma.array([1.0, 2.0], mask=[0, 1])
    with pytest.raises(bw.ModelError, match="masked"):
        bw.Model([2, 2], [((0, 1), [row, row])])
    with pytest.raises(bw.ModelError, match="masked"):
        bw.Model([2, 2], [], variables=np.ma.array(["a", "b"], mask=[0, 1]))
    assert observed(2, np.ma.array([1, 2])) == observed(2, np.array([1, 2], np.longdouble)) == [1, 2]


def test_a_model_without_mass_is_blamed_and_not_the_evidence():
    void = bw.Model([2, 2], [(["rain"], [0, 0]), (["owl"], [1, 1])], variables=["rain", "owl"])
    for evidence in (None, {"owl": 0}):
        with pytest.raises(
            bw.ImpossibleEvidenceError, match=r'^the model has Z = 0.*"rain"\) has only zeros'
        ):
            bw.marginals(void, evidence)
    torn = bw.Model([2], [((0,), [1, 0]), ((0,), [0, 1])])
    with pytest.raises(bw.ImpossibleEvidenceError, match=r"^the model has Z = 0.*rule out every assignment"):
        bw.marginal(torn, 0)
    with pytest.raises(bw.ImpossibleEvidenceError, match="evidence"):
        bw.marginals(bw.Model([2], [((0,), [1, 0])]), {0: 1})
