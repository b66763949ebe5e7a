import gzip
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import boundwise as bw
from boundwise import _tables

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "depth,größe,n\n0.5,-1.25,3\n1E-5,2,40\n.5,7.5,5\n"
VALUES = [[0.5, -1.25, 3], [1e-5, 2, 40], [0.5, 7.5, 5]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def _indexed(corner, labels):
    return "".join(f"{a}{b}\n" for a, b in zip([corner, *labels], CLEAN.splitlines(), strict=True))


SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " ,\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": SEMICOLONS,
    "decimal commas and tabs": SEMICOLONS.replace(";", "\t"),
    "decimal commas and spaces": SEMICOLONS.replace(";", " "),
    "quoted decimal commas": '"' + SEMICOLONS.rstrip().replace(";", '","').replace("\n", '"\n"') + '"',
    "declared delimiter": "sep=;\n" + SEMICOLONS,
    "title": "Well 7\n\n" + CLEAN,
    "padded title": "Well 7,,\n,,\n" + CLEAN,
    "title with commas": "Well 7, north, in March\nSaved by, me\n" + CLEAN,
    "title over semicolons": "Well 7, 2024\n" + SEMICOLONS,
    "units": CLEAN.replace("n\n", "n\n[m],(kg),-\n"),
    "one stray byte": b"# caf\xe9\n" + CLEAN.encode(),
    "comments": "# made by hand\n" + CLEAN.replace("\n1E", "\n# checked, twice\n1E"),
    "header in a comment": "# " + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "empty first column": _indexed(",", ",,,"),
    "pandas index": _indexed(",", ["0,", "1,", "2,"]),
    "filtered pandas index": _indexed("Unnamed: 0,", ["4,", "9,", "2,"]),
    "R row names": _indexed("", ['"1",', '"2",', '"3",']),
    "minus sign": CLEAN.replace("-1.25", "\N{MINUS SIGN}1.25"),
}


@pytest.mark.parametrize("matrix", [False, True])
@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, way, matrix):
    content = SAVED[way]
    (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
    table = _tables.read(tmp_path / "table", matrix=matrix)
    assert table.header == ("depth", "größe", "n")
    assert table.numbers().tolist() == VALUES
    assert table.integers(["N"]).tolist() == [[3], [40], [5]]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,1\n1,1\n", [[0, 1], [1, 1]]),
        ("0,1,2\n2,1,0\n", [[0, 1, 2], [2, 1, 0]]),
        ("Members\n0,1,1\n1,1,0\n", [[0, 1, 1], [1, 1, 0]]),
        ("a,0,1,2\nb,2,1,1\n", [[0, 1, 2], [2, 1, 1]]),
        ("Members\n0;1\n1;1\n", [[0, 1], [1, 1]]),
        ("a,0,1\nb,1,1\n", [[0, 1], [1, 1]]),
        ("member,s1,s2\n1,0,1\n2,1,1\n", [[0, 1], [1, 1]]),
        ("member,1,2,3\na,0,1,1\nb,1,1,0\n", [[0, 1, 1], [1, 1, 0]]),
        ("0,1,2\n0.5,1.5,2.5\n", [[0.5, 1.5, 2.5]]),
        ("0.5,,NA,#N/A,nan,", [[0.5, *[np.nan] * 5]]),
        (",0.5,1\n", [[np.nan, 0.5, 1]]),
        ("#N/A,1\n2,3\n", [[np.nan, 1], [2, 3]]),
        ('y\n0.5\n""\nNA\n2\n', [[0.5], [np.nan], [np.nan], [2]]),
        ("y\n1,5\n-0,25\n3\n", [[1.5], [-0.25], [3]]),
        ("True,False\nFALSE,TRUE\n", [[1, 0], [0, 1]]),
    ],
)
def test_data_is_told_from_labels(text, values):
    np.testing.assert_array_equal(_tables.parse(text, "t", matrix=True).numbers(missing=True), values)


def test_empty_rows_can_be_kept_as_missing_values():
    table = _tables.parse("y\n0.5\n\n2\n\n", "t", keep_empty=True)
    np.testing.assert_array_equal(table.numbers(missing=True), [[0.5], [np.nan], [2]])


def test_a_first_row_that_may_be_labels_gives_a_warning():
    with pytest.warns(bw.BoundwiseWarning, match="t:1: the first row counts up"):
        assert _tables.parse("0,1,2,3\n0,1,1,0\n", "t").shape == (2, 4)
    with pytest.warns(bw.BoundwiseWarning, match="t:1: the first row is taken as labels"):
        assert _tables.parse("0\n0.5\n1.5\n2.5\n", "t").shape == (3, 1)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a,b\n1,2\n,\n3,4\n,\n", [[1, 2], [np.nan] * 2, [3, 4], [np.nan] * 2]),
        ("day,a,b\nMonday,,\nTuesday,3,4\n", [[np.nan] * 2, [3, 4]]),
        ("when,a,b\n2020-01-01,,\n2020-02-01,3,4\n", [[np.nan] * 2, [3, 4]]),
        ("Well log,\nSpring run,\n,\nsite,y\na,\nb,2\n", [[np.nan], [2]]),
        ("Log,,\n\n1,2,2\n,,\n", [[1, 2, 2], [np.nan] * 3]),
    ],
)
def test_a_row_of_gaps_is_a_row(text, values):
    table = _tables.parse(text, "t", matrix=True, keep_empty=True)
    np.testing.assert_array_equal(table.numbers(missing=True), values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,a,b\nx,1,0\n#2,0,0\ny,1,1\n", "t:3: this line looks like a row of data"),
        ("first,,\nsecond,1,0\nthird,1,1\n", "t:1: this line is skipped as a title"),
        ("a,b\nlost,none\n1,0\n1,1\n", "t:2: this line is taken as the header, and line 1 as a title"),
        ("id,a\n0,1\n1,1\n0,0\n", "taken as labels, though its values repeat"),
    ],
)
def test_what_could_be_data_is_not_skipped_in_silence(text, message):
    with pytest.warns(bw.BoundwiseWarning, match=message):
        _tables.parse(text, "t", matrix=True)


def test_what_is_expected_tells_labels_from_data():
    depths = "1500.0,1500.5,1501.0\n0,1,1\n"
    assert _tables.parse(depths, "t", matrix=True, classes=2).header == ("1500.0", "1500.5", "1501.0")
    assert _tables.parse(depths, "t", matrix=True, names=["1501", "1500.5", "1500"]).shape == (1, 3)
    assert _tables.parse(depths, "t", matrix=True).shape == (2, 3)
    assert _tables.parse("i,j,k\n0,1,1\n1,1,0\n", "t", matrix=True, classes=2).shape == (2, 3)


def test_named_columns_stay_and_unused_ones_can_be_reported():
    table = _tables.parse("id,n,x,note\n1,120,0,a\n2,31,1,b\n3,14,1,c\n", "t")
    assert table.header == ("id", "n", "x", "note")
    with pytest.warns(bw.BoundwiseWarning, match='t: the column "n" is ignored; call it loci'):
        table.warn_of_unused(["x"], "call it loci")
    table.warn_of_unused(["x", "n"])


def test_masked_entries_become_nan_in_any_container():
    row = np.ma.array([1, 7, 3], mask=[0, 1, 0])
    for values in (np.ma.array([row]), [row], ([1, np.ma.masked, 3],)):
        np.testing.assert_array_equal(_tables.as_array(values), [[1, np.nan, 3]])
    assert _tables.as_array(np.ma.array([1, 2])).dtype.kind == "i"


def test_text_columns_keep_their_punctuation():
    table = _tables.parse('end,loci\n"left, far",3\nright; near,4\nNA,5\n', "t")
    assert table.texts("end") == ["left, far", "right; near", None]
    assert [table.is_numeric(0), table.is_numeric(1)] == [False, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "t: the file has no rows"),
        ("a,b\n", "t:1: the table has a header and no rows"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "t:4: this row has 2 cells, and others have 3"),
        ("a,b\n1,2\n3,x\n5,6\n", 't:3: column "b": expected a number, found "x"'),
        ("0,x,1,1\n1,0,1,1\n", 't:1: column 2: expected a number, found "x"'),
        ("#DIV/0!,1\n2,3\n", 't:1: column 1: expected a number, found "#DIV/0!"'),
        ("a,b\n-,-\n1,2\n", 't:2: column "a": expected a number, found "-"'),
        ("s,a,b\nx,1\ny,1,2\nz,3,4\n", "t:2: this row has 2 cells, and others have 3"),
        ("a,b\n1,\n", "found an empty cell"),
        ("a,b\n1,1_0\n2,3\n", 'found "1_0"'),
        ("a,b\n1,2.5\n", 'expected a whole number, found "2.5"'),
        ('a,b\n1,"1,234"\n', "may hold a decimal mark or a mark between thousands"),
        ("a;b\n1;12\n2;1.000\n", "may hold a decimal mark or a mark between thousands"),
        ("a;b\n1;2\n1;1.234,5\n1;2\n", "without marks between thousands"),
        ("y\n1,5\n2,5\n", "t:2: .* may be two cells, or one with a decimal comma"),
        ("a,b\nx,1\ny,2\nTotal,3\n", "t:4: the last row looks like a total"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_cause(text, message):
    with pytest.raises(bw.FormatError, match=message):
        _tables.parse(text, "t").integers()


def test_an_unknown_column_lists_the_known_ones():
    with pytest.raises(bw.FormatError, match='no column "loci"; its columns are "depth", "größe" and "n"'):
        _tables.parse(CLEAN, "t").column("loci")


@given(
    arrays(float, st.tuples(st.integers(1, 9), st.integers(2, 9)), elements=st.floats(-1e9, 1e9)),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ".")]),
    st.booleans(),
)
def test_what_pandas_writes_is_read_back(values, marks, named):
    frame = pd.DataFrame(values).add_prefix("s") if named else pd.DataFrame(values)
    table = _tables.parse(frame.to_csv(sep=marks[0], decimal=marks[1]), "t", matrix=True)
    np.testing.assert_array_equal(table.numbers(), values)


@given(st.text('01,;.\t "\n\n-e#aN', max_size=40), st.booleans(), st.booleans())
@example(", _ b c\n0$11\n", False, False)  # Found by fuzzing: no row in the lower half has the usual width.
def test_any_text_gives_a_table_or_a_format_error(text, matrix, keep_empty):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bw.BoundwiseWarning)
            table = _tables.parse(text, "t", matrix=matrix, keep_empty=keep_empty)
        values = table.numbers(missing=True)
    except bw.FormatError:
        return
    assert values.shape == table.shape


def test_output_looks_like_its_input(tmp_path):
    like = _tables.parse(";a;b\nfirst;0,5;1\nsecond;2;3\n", "t", matrix=True)
    _tables.write(tmp_path / "out.gz", np.array([[1.5, np.nan], [0.25, 4]]), like=like)
    assert gzip.decompress((tmp_path / "out.gz").read_bytes()) == b";a;b\nfirst;1,5;NA\nsecond;0,25;4,0\n"


def test_names_stay_text_in_a_spreadsheet():
    text = _tables.to_text([["=1+1", -2], ['say "a,b"\x1b[0m', 3]], ["@name", "n"])
    frame = pd.read_csv(io.StringIO(text))
    assert frame.to_dict("list") == {"'@name": ["'=1+1", r'say "a,b"\x1b[0m'], "n": [-2, 3]}


def test_pandas_columns_become_plain_arrays():
    frame = pd.DataFrame({"a": pd.array([1, 2], "Int64"), "b": pd.Categorical([0, 1])})
    assert _tables.as_array(frame).dtype.kind == "i"
    assert _tables.as_array(frame).tolist() == [[1, 0], [2, 1]]
    frame.loc[0, "a"] = pd.NA
    np.testing.assert_array_equal(_tables.as_array(frame), [[np.nan, 0], [2, 1]])
