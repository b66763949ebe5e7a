"""`boundwise update`: files as people save them give the result of the Python call, or a clear refusal."""

import gzip
import io
import json
import os

import numpy as np
import pandas as pd
import pytest

from boundwise import cli
from boundwise import ensemble as en

MEMBERS = np.array([[0, 0, 1, 1, 1], [1, 0, 0, 1, 0], [0, 1, 1, 0, 0], [0, 0, 0, 1, 1]])
OBSERVED = np.array([2.5, np.nan, -1.25, 0.5, 3])
EXPECTED = en.update(MEMBERS, en.gaussian(OBSERVED, [0, 1], 1), seed=1)
CLEAN_MEMBERS = b"0,0,1,1,1\n1,0,0,1,0\n0,1,1,0,0\n0,0,0,1,1\n"
CLEAN_OBSERVED = b"2.5,NA,-1.25,0.5,3\n"


def npy(array):
    content = io.BytesIO()
    np.save(content, array)
    return content.getvalue()


def npy_header(shape):
    content = io.BytesIO()
    np.lib.format.write_array_header_1_0(content, {"descr": "<i8", "fortran_order": False, "shape": shape})
    return content.getvalue()


@pytest.fixture
def update(tmp_path, monkeypatch, capsys):
    """Runs the command on files with this content. It may never change them or leave a draft behind."""
    monkeypatch.chdir(tmp_path)

    def run(*options, members=CLEAN_MEMBERS, observed=CLEAN_OBSERVED):
        (tmp_path / "members").write_bytes(members)
        (tmp_path / "observed").write_bytes(observed)
        with pytest.raises(SystemExit) as status:
            cli.main(
                ["update", "members", "observed", "--means=0,1", "--sd=1", "--seed=1", "-oout.npy", *options]
            )
        assert (tmp_path / "members").read_bytes() == members
        assert (tmp_path / "observed").read_bytes() == observed
        assert not list(tmp_path.glob(".*"))
        return status.value.code, *capsys.readouterr()

    return run


def test_the_changes_are_reported(update, tmp_path):
    changed = int((EXPECTED != MEMBERS).sum())
    assert changed > 0
    status, out, _ = update("-o", "out.csv", "--plot", "out.png")
    assert (status, out.split(" (")[0]) == (0, f"changed {changed} of 20 entries")
    assert np.array_equal(np.loadtxt("out.csv", delimiter=","), EXPECTED)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    report = {"changed": changed, "entries": 20, "members": 4, "sites": 5, "observed": 4, "seed": 1}
    assert json.loads(update("--json")[1]) == report | {"output": "out.npy"}


@pytest.mark.parametrize(
    "members",
    [
        npy(MEMBERS),
        npy(np.asfortranarray(MEMBERS).astype(">f4")),
        gzip.compress(npy(MEMBERS.astype(bool)), mtime=0),
        CLEAN_MEMBERS.decode().replace("\n", "\r\n").encode("utf-16"),
        b"Forecast for May\n\n" + CLEAN_MEMBERS.replace(b",", b";").replace(b"\n", b"\n\n"),
        pd.DataFrame(MEMBERS).to_csv().encode(),
        pd.DataFrame(MEMBERS * 1.0, columns=list("abcde")).to_csv(sep="\t", index=False).encode(),
    ],
    ids=["npy", "fortran", "gzip", "utf-16", "title", "pandas", "floats"],
)
def test_members_in_any_form(update, members):
    assert update(members=members)[0] == 0
    assert np.array_equal(np.load("out.npy"), EXPECTED)


@pytest.mark.parametrize(
    "observed",
    [
        npy(OBSERVED),
        npy(OBSERVED[:, None]),
        b"2,5;;-1,25;,5;3",
        b"\n2.5,,-1.25,.5,3E0\n\n",
        b"2.5\n\n-1.25\n0.5\n3\n",
        b"2.5\n\nNA\n\n-1.25\n\n0.5\n\n3\n\n",
        b"site,y\n1,2.5\n2,\n3,-1.25\n4,0.5\n5,3\n",
        pd.Series(OBSERVED).to_csv().encode(),
        pd.Series(OBSERVED, name="y").to_csv(index=False).encode(),
    ],
    ids=["npy", "npy column", "commas", "row", "column", "spaced", "sites", "pandas", "named"],
)
def test_observations_in_any_form(update, observed):
    assert update(observed=observed)[0] == 0
    assert np.array_equal(np.load("out.npy"), EXPECTED)


def test_one_row_of_a_log_can_be_chosen(update):
    assert update("--row", "2", observed=b"0.5,0.5,0.5,0.5,0.5\n" + CLEAN_OBSERVED)[0] == 0
    assert np.array_equal(np.load("out.npy"), EXPECTED)


def test_one_column_of_a_log_can_be_chosen(update):
    log = pd.DataFrame({"depth": np.arange(5) / 2 + 900, "water": OBSERVED, "remark": "checked"})
    assert update("--column", "Water", observed=log.to_csv(index=False).encode())[0] == 0
    assert np.array_equal(np.load("out.npy"), EXPECTED)


@pytest.mark.parametrize(
    "observed", [b"e,a,b,d,c\n3,2.5,,0.5,-1.25", b"site,y\ne,3\na,2.5\nb,\nd,0.5\nc,-1.25"]
)
def test_sites_with_names_are_matched_by_them(update, observed):
    assert update(members=b"a,b,c,d,e\n" + CLEAN_MEMBERS, observed=observed)[0] == 0
    assert np.array_equal(np.load("out.npy"), EXPECTED)


NAMED = b"a,b,c,d,e\n" + CLEAN_MEMBERS
DEPTHS = b"9.0,9.5,10.0,10.5,11.0\n" + CLEAN_MEMBERS
UPRIGHT = b"a,2.5\nb,\nc,-1.25\nd,0.5\ne,3\n"


@pytest.mark.parametrize(
    ("members", "observed", "options"),
    [
        (NAMED, b"E,D,C,B,A\n3,0.5,-1.25,,2.5\n", []),
        (NAMED, b"date,a,b,c,d,e\n2020-01-01,,,,,\n2020-02-01," + CLEAN_OBSERVED, ["--row=2"]),
        (CLEAN_MEMBERS, b"01.01.2020,0,0,0,0,0\n01.02.2020," + CLEAN_OBSERVED, ["--row=2"]),
        (NAMED, b"a,b,c,d,e,remark\n2.5,,-1.25,0.5,3,redone\n", []),
        (NAMED, b"Well log,\nSpring run,\n,\nsite,value\n" + UPRIGHT, []),
        (NAMED, b"site,value,remarks\n" + UPRIGHT.replace(b"\n", b",ok\n"), []),
        (NAMED, b"y,place\n3,e\n2.5,a\n,b\n0.5,d\n-1.25,c\n", ["--column=y"]),
        (DEPTHS, b"depth,y\n11,3\n10.5,0.5\n10,-1.25\n9.5,\n9,2.5\n", []),
        (DEPTHS, b"y,depth\n3,11\n0.5,10.5\n-1.25,10\n,9.5\n2.5,9\n", ["--column=y"]),
        (DEPTHS, b"9,9.5,10,10.5,11\n" + CLEAN_OBSERVED, ["--row=1"]),
    ],
)
def test_ordinary_logs_are_read_without_a_warning(update, members, observed, options):
    assert update(*options, members=members, observed=observed)[::2] == (0, "")
    assert np.array_equal(np.load("out.npy"), EXPECTED)


@pytest.mark.filterwarnings("always")
def test_a_row_of_empty_cells_is_a_step(update):
    log = pd.DataFrame([np.zeros(5), np.full(5, np.nan), OBSERVED], columns=list("abcde")).to_csv(index=False)
    for row, expected in (("2", MEMBERS), ("3", EXPECTED)):
        status, _, err = update("--row", row, members=NAMED, observed=log.encode())
        assert (status, "observed:3: this row of empty cells counts as a step" in err) == (0, True)
        assert np.array_equal(np.load("out.npy"), expected)


@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize(
    ("observed", "options", "status", "message"),
    [
        (b"e,d,c,b,a_top\n" + CLEAN_OBSERVED, [], 2, 'have "a_top" where the members have "a"'),
        (b"a_top,b,c,d,e\n" + CLEAN_OBSERVED, [], 0, 'have "a_top" where the members have "a"'),
        (b"1,-999.25,1,-999.25,0\n", [], 0, 'the reading -999.25 at site "b" is 999 sd'),
        (b"a,b,c,d,e,f\n1,1,1,1,1,7\n", [], 0, 'the column "f" is ignored'),
        (2 * CLEAN_OBSERVED + b"\n" + CLEAN_OBSERVED, ["--row=3"], 0, "observed:3: this line does not count"),
    ],
)
def test_what_is_in_doubt_is_named(update, observed, options, status, message):
    found, _, err = update(*options, members=NAMED, observed=observed)
    assert (found, message in err) == (status, True), err


def test_remarks_beside_the_members_are_left_out_with_a_warning(update):
    status, _, err = update(members=b"a,b,c,d,e,note\n" + CLEAN_MEMBERS.replace(b"\n", b",checked\n"))
    assert (status, 'only words stand under "note"' in err) == (0, True)
    assert np.array_equal(np.load("out.npy"), EXPECTED)


def test_names_stay_text_through_repeated_updates(update, tmp_path):
    members = b'=1+1,@a,"b,""c""",\x1b[31m,\xc3\xa9\n' + CLEAN_MEMBERS
    for _ in range(2):
        assert update("-o", "out.csv", members=members)[0] == 0
        members = (tmp_path / "out.csv").read_bytes()
        assert list(pd.read_csv("out.csv")) == ["'=1+1", "'@a", 'b,"c"', "\\x1b[31m", "é"]


def test_the_output_has_the_form_of_the_input(update):
    frame = pd.DataFrame(MEMBERS, index=["m1", "m2", "m3", "m4"], columns=list("abcde"))
    update("-o", "out.csv", members=frame.to_csv(sep=";").encode())
    assert pd.read_csv("out.csv", sep=";", index_col=0).equals(
        pd.DataFrame(EXPECTED, frame.index, frame.columns)
    )
    update("-o", "out", members=npy(MEMBERS.astype(np.float32)))
    assert np.load("out").dtype == np.float32


@pytest.mark.parametrize(
    ("options", "files", "message"),
    [
        (
            [],
            {"members": CLEAN_MEMBERS.replace(b"1,0,0,1", b"1,0,2,1")},
            "members:2: column 3: found class 2",
        ),
        ([], {"members": CLEAN_MEMBERS.replace(b"1,0,0,1", b"1,0,,1")}, "members:2: column 3"),
        ([], {"members": npy(MEMBERS - 1)}, "members[0, 0] is -1"),
        ([], {"members": npy(MEMBERS)[:-1]}, "takes 160 bytes; the file has 159"),
        ([], {"members": npy(MEMBERS)[:20]}, "header of this .npy file is damaged"),
        ([], {"members": npy_header((10**6, 10**6))}, "takes 8,000,000,000,000 bytes; the file has 0"),
        ([], {"members": npy_header((10**30, 0))}, "found shape"),
        ([], {"members": npy_header((-1, -1)) + bytes(8)}, "found shape"),
        ([], {"members": b"\x93NUMPY\x02\x00\xff\xff\xff\xff{"}, "damaged"),
        ([], {"members": npy(MEMBERS).replace(b"Y\1\0", b"Y\1\1")}, "version 1.0, 2.0 or 3.0, found 1.1"),
        ([], {"members": npy_header((True, True)) + bytes(8)}, "found shape"),
        ([], {"members": npy(np.array([[{}]]))}, "type object"),
        ([], {"members": b"PK\x03\x04"}, "zip archive"),
        ([], {"observed": b"1.5,2.5,0.5\n"}, "found 3 observations; the members have 5 sites"),
        ([], {"observed": 2 * CLEAN_OBSERVED}, "choose one with --row"),
        ([], {"observed": CLEAN_OBSERVED.replace(b"NA", b"inf")}, "observation 2 is infinite"),
        ([], {"observed": b"site,y\n1,.5\n3,.5\n2,.5\n4,.5\n5,.5"}, "site 2 comes after site 3"),
        ([], {"observed": b"depth,y\n" + 5 * b"900.5,0.5\n"}, "choose a column with --column"),
        (["--column", "z"], {"observed": b"y\n" + 5 * b"0.5\n"}, 'no column "z"; its columns are "y"'),
        (["--column", "y"], {"observed": npy(OBSERVED)}, "needs a table with a header"),
        (["--column", "y", "--row", "1"], {}, "not both"),
        (["--row", "2"], {}, "the last row of observations is 1"),
        (["--means", "0"], {}, "a number for each class"),
        (["--sd", "0"], {}, "sd must be positive"),
        (["--smoothing", "much"], {}, "smoothing must be"),
        (["-o", "members"], {}, "is an input"),
        (["-o", "nowhere/out.csv"], {}, "there is no folder"),
    ],
)
def test_bad_input_is_one_line_and_leaves_the_output_alone(update, tmp_path, options, files, message):
    (tmp_path / "out.npy").write_bytes(b"earlier")
    status, out, err = update(*options, **files)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert (tmp_path / "out.npy").read_bytes() == b"earlier"


@pytest.mark.parametrize("name", ["out.npy", "out.csv"])
def test_a_full_disk_leaves_the_earlier_output(update, tmp_path, monkeypatch, name):
    def full(_descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / name).write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", full)
    assert update("-o", name)[0] == 2
    assert (tmp_path / name).read_bytes() == b"earlier"


MAPS = np.random.default_rng(0).integers(2, size=(3, 2, 4))
MAP = np.array([[2.5, np.nan, -1.25, 0.5], [3.5, 0.25, np.nan, 1.5]])
ON_GRID = en.update(MAPS, en.gaussian(MAP, [0, 1], 1), grid=(2, 4), seed=1)


def gslib(title, columns, count=None):
    rows = np.nan_to_num(np.reshape(list(columns.values()), (len(columns), -1)).T, nan=-999)
    lines = [title, count or str(len(columns)), *columns, *("  ".join(f"{v:g}" for v in row) for row in rows)]
    return "\n".join(lines).encode() + b"\n"


STACKED = gslib("4 2 1", {"facies": MAPS})


@pytest.mark.parametrize(
    ("members", "observed", "options"),
    [
        (npy(MAPS), npy(MAP), ["--grid=2x4"]),
        (npy(MAPS.reshape(3, 8)), npy([MAP * 0, MAP]), ["--grid=2x4", "--row=2"]),
        (
            pd.DataFrame(MAPS.reshape(3, 8)).to_csv().encode(),
            pd.DataFrame(MAP).to_csv().encode(),
            ["--grid=2x4"],
        ),
        (STACKED, b"2.5,,-1.25,0.5\n3.5,0.25,-99,1.5\n", ["--missing=-99"]),
        (STACKED.replace(b"\n", b"\r\n"), gslib("Seismic", {"depth": MAP * 0, "y": MAP}), ["--column=y"]),
        (gslib("SISIM Realizations", {"value": MAPS}, "1 4 2 1 0.5 0.5 0.5 1 1 1 3"), npy(MAP.ravel()), []),
        (
            gslib("grid (4x2x1)", {f"real {at}": own for at, own in enumerate(MAPS)}),
            gslib("", {"y": MAP}),
            [],
        ),
        (gzip.compress(gslib("Facies", {"code": MAPS}), mtime=0), npy(MAP), ["--grid=2x4"]),
    ],
)
def test_grids_in_any_form(update, members, observed, options):
    assert update(*options, members=members, observed=observed)[::2] == (0, "")
    assert np.array_equal(np.load("out.npy").reshape(MAPS.shape), ON_GRID)


def test_gslib_is_written_as_it_was_read(update, tmp_path):
    def side_by_side(maps):
        return gslib("grid (4x2x1)", dict(zip("abc", maps, strict=True)))

    update("-o", "out", "--plot", "out.png", members=side_by_side(MAPS), observed=npy(MAP))
    assert (tmp_path / "out").read_bytes() == side_by_side(ON_GRID).replace(b"  ", b" ")
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    update("-o", "out.gslib", "--grid=2x4", members=npy(MAPS), observed=npy(MAP))
    assert (tmp_path / "out.gslib").read_bytes() == gslib("4 2 1", {"class": ON_GRID})


def test_wells_and_inactive_cells_come_from_files(update, tmp_path):
    members = MAPS.astype(float)
    members[:, 0, 0] = np.nan
    (tmp_path / "wells").write_bytes(b"NA,1,NA,NA\n0,NA,NA,NA\n")
    files = {"members": gslib("4 2 1", {"facies": members}), "observed": npy(MAP)}
    report = json.loads(update("--hard=wells", "--json", "-oout.gslib", **files)[1])
    assert (report["grid"], report["inactive"], report["observed"]) == ([2, 4], 1, 6)
    assert (np.loadtxt("out.gslib", skiprows=3).reshape(3, 8)[:, [0, 1, 4]] == [-999, 1, 0]).all()


def test_the_order_of_a_chain_can_be_chosen(update):
    update("--order=2")
    assert np.array_equal(
        np.load("out.npy"), en.update(MEMBERS, en.gaussian(OBSERVED, [0, 1], 1), order=2, seed=1)
    )


@pytest.mark.parametrize(
    ("options", "files", "message"),
    [
        (["--grid=2x"], {}, "expected NYxNX"),
        (["--grid=3x3"], {}, "this file's grid is 2x4, not 3x3"),
        ([], {"members": npy(MAPS)}, "add --grid 2x4"),
        (["--grid=2x4"], {"members": CLEAN_MEMBERS}, "needs a row of 8 cells"),
        ([], {"members": gslib("Facies", {"code": MAPS})}, "give it with --grid"),
        ([], {"members": STACKED[:-2]}, "23 rows, which do not fill grids of 8 cells"),
        ([], {"members": STACKED + b"x\n"}, 'members:28: expected a number, found "x"'),
        ([], {"members": STACKED + b"0 1\n"}, "members:28: this row has 2 values"),
        ([], {"members": STACKED[:-2] + b"-999\n"}, "is -999"),
        ([], {"observed": npy(MAP.T)}, "this file's grid is 4x2, and that of the members is 2x4"),
        ([], {"observed": gslib("2 4 1", {"y": MAP})}, "this file's grid is 4x2"),
        ([], {"observed": gslib("", {"a": MAP, "b": MAP})}, "choose one with --column"),
        (["--column=v"], {"observed": gslib("", {"X": MAP, "Y": MAP, "v": MAP})}, "has coordinates"),
        (["--hard=observed"], {}, "observed: classes[0] is 2.5"),
    ],
)
def test_a_grid_that_does_not_fit_is_named(update, options, files, message):
    status, _, err = update(*options, **{"members": STACKED, "observed": npy(MAP)} | files)
    assert (status, message in err) == (2, True), err


def test_the_demo_ranks_the_three_filters(capsys):
    with pytest.raises(SystemExit):
        cli.main(["demo", "update"])
    learned, paper, independent = (
        float(line.split()[-2]) for line in capsys.readouterr().out.splitlines()[-3:]
    )
    assert learned < paper < independent
