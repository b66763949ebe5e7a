import gzip
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from boundwise.cli import main
from oracles import brute_force
from support.networks import CARDINALITIES, FACTORS, STATES, VARIABLES, clinic, clinic_bif

MEANT = [{3: 0}, {4: 1}, {}, {3: 2, 4: 0}]
FLU = [brute_force.marginals(CARDINALITIES, FACTORS, case)[1][0] for case in MEANT]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("clinic.bif").write_text(clinic_bif())

    def run(line, cases="", status=0):
        Path("cases.csv").write_text(cases, encoding="utf-8")
        with pytest.raises(SystemExit) as exit:
            main(line.split())
        output = capsys.readouterr()
        assert exit.value.code == status, output.err
        return output.err if status else output.out

    return run


@pytest.mark.parametrize(
    "cases",
    [
        "fever,cough\nhigh,\n,no\n,\nnone,yes\n",
        "\ufeffWard 3\r\n\r\nfever;cough\r\nhigh;NA\r\nNA;no\r\n;\r\nnone;yes\r\n",
        ",fever,cough\n0,0.0,\n1,,1.0\n2,,\n3,2.0,0.0\n",
        "patient\tfever\tcough\nAnn\thigh\t\nBo\t\tFALSE\nCy\t\t\n\t\t\nDi\tnone\tTRUE\n",
        '"fever","cough"\n"1","high",NA\n"2",NA,"no"\n"3",NA,NA\n"4","none","yes"\n',
    ],
    ids=["plain", "spreadsheet", "pandas", "labels", "R"],
)
def test_cases_are_read_as_people_save_them(run, cases):
    table = pd.read_csv(io.StringIO(run("marginal clinic.bif flu --cases cases.csv", cases)))
    assert table["flu=yes"].tolist() == pytest.approx(FLU)


def test_labels_stay_text_and_an_impossible_case_has_gaps(run):
    run(
        "marginal clinic.bif --cases cases.csv -e cold=no -o out.csv.gz",
        "id,flu,fever\n=1+1,no,high\nb,no,\n",
    )
    table = pd.read_csv(io.BytesIO(gzip.decompress(Path("out.csv.gz").read_bytes())))
    assert table["id"].tolist() == ["'=1+1", "b"]
    assert table["stopped"].tolist() == ["impossible", "exact"]
    assert np.isnan(table["fever=mild"][0])
    assert (table["log_evidence"][0], table["fever=mild"][1]) == (-np.inf, pytest.approx(0.05))
    data = json.loads(run("marginal clinic.bif flu --cases cases.csv --json", "fever\nhigh\n\nhigh\n"))
    assert [row[0] for row in data["estimate"]["flu"]] == pytest.approx([FLU[0], FLU[2], FLU[0]])


@pytest.mark.parametrize(
    ("options", "cases", "message"),
    [
        ("", "fever,cough\nhigh,no\n\nhot,no\n", 'cases.csv:4: column "fever": "fever" has no state "hot"'),
        ("", "fevr,cough\n0,no\n1,no\n", 'no variable "fevr"'),
        ("", "fever,age\nhigh,7\n", 'no variable "age"'),
        ("", "high,no\nmild,yes\n", "no variable"),
        ("-e fever=high", "fever\nhigh\n", "both a column of the cases and evidence"),
        ("--explain", "fever\nhigh\n", "--explain is for one case"),
        ("-o cases.csv", "fever\nhigh\n", "is an input"),
    ],
)
def test_bad_cases_are_refused(run, options, cases, message):
    assert message in run(f"marginal clinic.bif --cases cases.csv {options}", cases, status=2)


def test_draws_are_written_by_name_and_read_back_as_cases(run):
    clinic(VARIABLES, [["NA", "-x"], *STATES[1:]]).save("odd.bif")
    text = run("sample odd.bif -n 2000 -e fever=high --seed 1")
    table = pd.read_csv(io.StringIO(text), keep_default_na=False)
    assert table.columns.tolist() == VARIABLES
    assert set(table["season"]) == {"NA", "'-x"}
    assert np.mean(table["flu"] == "yes") == pytest.approx(FLU[0], abs=0.05)
    found = pd.read_csv(io.StringIO(run("marginal odd.bif season --cases cases.csv", text)))
    assert found["season=NA"].tolist() == (table["season"] == "NA").tolist()
