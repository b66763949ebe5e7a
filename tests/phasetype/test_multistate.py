"""Multi-state fits against dense matrices, simulated truths, and the fits of R's msm."""

import json
import pickle

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest

import boundwise as bw
from boundwise import phasetype as ph
from boundwise.cli import main
from oracles.markov import between, simulate_visits, visits_log_probability

pytestmark = pytest.mark.filterwarnings("error", "ignore:the data do not determine")

MOVES = [(0, 1), (1, 0), (0, 2), (1, 2)]
RATES, EFFECTS = np.array([0.4, 0.3, 0.1, 0.5]), np.array([0.03, 0, 0.04, -0.02])
CAV_MOVES = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]


def generator(rates, moves=MOVES):
    matrix = np.zeros((np.max(moves) + 1,) * 2)
    matrix[tuple(np.transpose(moves))] = rates
    return matrix - np.diag(matrix.sum(axis=1))


def simulated(count, seed=1):
    random, rows = np.random.default_rng(seed), []
    for subject in range(count):
        age, times = random.uniform(40, 80), np.cumsum(random.uniform(0.3, 1.5, 6))
        visits = simulate_visits(
            generator(RATES * np.exp(EFFECTS * (age - 60))), times, random, subject % 2, [2]
        )
        rows += [(f"p{subject}", *visit, age, "abc"[subject % 3]) for visit in visits]
    return pd.DataFrame(rows, columns=["id", "years", "state", "age", "site"])


@pytest.fixture(scope="module")
def study():
    return simulated(300)


@pytest.fixture(scope="module")
def changing(study):
    """A fit in which the rates change at time 2, and with a covariate."""
    return ph.fit_multistate(study, MOVES, exact=[2], epochs=[2], covariates="age")


def generator_of(fit, age):
    return lambda time: generator(fit.estimate[4 * (time >= 2) :][:4] * np.exp(fit.estimate[8:] * age))


def test_the_maximum_and_its_covariance_are_those_of_the_dense_likelihood():
    table = simulated(60).assign(dose=lambda table: 3 + np.sin(np.arange(len(table))))
    fit = ph.fit_multistate(table, MOVES, exact=[2], covariates={"dose": [(0, 1), (1, 2)]})
    assert fit.names[3:] == ("1 -> 2", "0 -> 1: dose", "1 -> 2: dose")
    subjects = [
        (rows.years.tolist(), [{each} for each in rows.state], rows.dose.tolist())
        for _, rows in table.groupby("id")
    ]

    def total(point):
        def of(times, sets, doses):
            def after(visit):
                return lambda _: generator(
                    point[:4] * np.exp(doses[visit] * np.array([point[4], 0, 0, point[5]]))
                )

            return visits_log_probability(after, np.eye(3)[min(sets[0])], times, sets, [2])

        return sum(of(*subject) for subject in subjects)

    assert total(fit.estimate) == pytest.approx(fit.log_likelihood, abs=1e-8)
    # A step of 0.01 standard errors along any axis of the covariance lowers the likelihood by 0.01² / 2.
    for step in 0.01 * np.linalg.cholesky(fit.covariance).T:
        ahead, behind = (fit.log_likelihood - total(fit.estimate + sign * step) for sign in (1, -1))
        assert (ahead + behind, ahead - behind) == (pytest.approx(1e-4, rel=0.01), pytest.approx(0, abs=1e-5))
    assert fit.aic == pytest.approx(12 - 2 * fit.log_likelihood)


def test_intervals_hold_the_simulated_truth(study):
    fit = ph.fit_multistate(study.assign(age=study.age - 60), MOVES, exact=[2], covariates=["age"])
    assert (np.abs(fit.estimate - np.append(RATES, EFFECTS)) < 3 * fit.standard_error).all()


@pytest.mark.parametrize(
    ("row", "options"),
    [(0, {}), (1, {"covariates": ["sex"]}), (2, {"epochs": [5]}), (3, {"exact": []})],
)
def test_the_fits_of_msm_are_matched(data, row, options):
    fit = ph.fit_multistate(
        data / "panel" / "cav.csv", CAV_MOVES, subject="PTNUM", **{"exact": [4]} | options
    )
    assert -2 * fit.log_likelihood == pytest.approx(
        pd.read_csv(data / "panel" / "fits.csv").iloc[row, 1], abs=0.005
    )
    assert fit.stopped == "converged"


def test_hidden_phases_reach_the_best_known_maximum(data):
    trial = pd.read_csv(data / "panel" / "veteran.csv")
    table = pd.concat([trial.assign(time=0, status=0), trial]).rename_axis("id").eval("years = time / 100")
    fits = [
        ph.fit_multistate(table, [(0, 1)], state="status", exact=1, phases={0: count}) for count in (1, 2)
    ]
    assert [fit.log_likelihood for fit in fits] == pytest.approx([-161.7594, -157.5325], abs=1e-4)


def test_hidden_phases_and_sets_have_the_dense_likelihood():
    table = simulated(40)
    table.loc[(table.index % 5 == 3) & (table.state < 2) & table.id.duplicated(), "state"] = 99
    fit = ph.fit_multistate(table, MOVES, exact=[2], phases={1: 2}, sets={99: {0, 1}})
    assert fit.names == (
        "0 -> 1",
        "1[1] -> 0",
        "1[2] -> 0",
        "0 -> 2",
        "1[1] -> 2",
        "1[2] -> 2",
        "1[1] -> 1[2]",
    )
    matrix = generator(fit.estimate, [(0, 1), (1, 0), (2, 0), (0, 3), (1, 3), (2, 3), (1, 2)])
    vertices, total = {0: {0}, 1: {1, 2}, 2: {3}, 99: {0, 1, 2}}, 0
    for _, rows in table.groupby("id"):
        sets = [vertices[state] for state in rows.state]
        total += visits_log_probability(
            lambda _: lambda _: matrix, np.eye(4)[min(sets[0])], rows.years.tolist(), sets, [3]
        )
    assert fit.log_likelihood == pytest.approx(total, abs=1e-4)
    expected = np.add.reduceat(between(lambda _: matrix, 0, 1.5)[[0, 1, 3]], [0, 1, 3], axis=1)
    assert fit.transition_matrix(1.5) == pytest.approx(expected, abs=1e-5)
    histories = fit.sample_histories(3, seed=1).to_frame()
    assert (histories.groupby(["id", "draw"]).state.diff() != 0).all()


def test_transition_matrices_cross_epochs(changing):
    expected = between(generator_of(changing, 70), 1.5, 4, [2])
    assert changing.transition_matrix(2.5, 1.5, {"age": 70}) == pytest.approx(expected)
    assert changing.transition_matrix([0, 2.5], 1.5, pd.Series({"age": 70})) == pytest.approx(
        np.array([np.eye(3), expected])
    )
    with pytest.warns(bw.BoundwiseWarning, match="outside the data"):
        changing.transition_matrix(1)
    with pytest.raises(bw.ModelError, match='no covariate "Age"'):
        changing.transition_matrix(1, covariates={"Age": 70})


def test_histories_follow_the_exact_bridge_probabilities_when_rates_change(study, changing):
    histories, count = changing.sample_histories(400, seed=1), 400
    assert histories == changing.sample_histories(400, seed=1, threads=1)
    subjects, moments, chances = dict(list(study.groupby("id"))), [], []
    for rows in (subjects[name] for name in histories.subjects):
        times, states, rates = (
            rows.years.to_numpy(),
            rows.state.to_numpy(),
            generator_of(changing, rows.age.iloc[0]),
        )
        visit = min(max(np.searchsorted(times, 2) - 1, 0), len(times) - 2)
        moments.append(middle := 0.3 * times[visit] + 0.7 * times[visit + 1])
        last = rates(times[visit + 1])[:, 2] if states[visit + 1] == 2 else np.eye(3)[states[visit + 1]]
        joint = between(rates, times[visit], middle, [2])[states[visit]] * (
            between(rates, middle, times[visit + 1], [2]) @ last
        )
        chances.append(joint[1] / joint.sum())
    chances, shares = np.array(chances), (histories.at(moments) == 1).mean(axis=1)
    scores = (shares - chances) / np.sqrt(chances * (1 - chances) / count)
    assert abs(scores.mean()) < 4 / np.sqrt(len(scores))
    assert scores.std() == pytest.approx(1, abs=0.2)
    for end in (study.groupby("id", sort=False).first(), study.groupby("id", sort=False).last()):
        assert (histories.at(end.years) == end.state.to_numpy()[:, None]).all()
    assert (histories.at(-1) == -1).all()


def test_levels_are_indicator_columns(study):
    coded = study.assign(b=study.site == "b", c=(study.site == "c").astype("Int64"))
    expected = ph.fit_multistate(coded, MOVES, exact=[2], covariates=["b", "c"])
    numbered = study.assign(site=study.site.map({"a": 2, "b": 7, "c": 10}))
    for table, options in ((study, {}), (numbered, {"categorical": "site"})):
        fit = ph.fit_multistate(table, MOVES, exact=[2], covariates=["site"], **options)
        assert fit.estimate == pytest.approx(expected.estimate, abs=1e-4)
    ordered = study.assign(site=pd.Categorical(study.site, ["c", "unused", "a", "b"]))
    fit = ph.fit_multistate(ordered, MOVES, exact=[2], covariates=["site"])
    assert fit.names[4::4] == ("0 -> 1: site=a", "0 -> 1: site=b")
    assert fit.transition_matrix(1, covariates={"site": "a"}) == pytest.approx(
        expected.transition_matrix(1), abs=1e-4
    )


def test_a_rate_of_zero_is_on_the_boundary():
    # Nobody leaves by the second way in 40 units of time, which has a chance of 5% at the rate 3 / 40.
    table = {"id": np.repeat(range(20), 2), "years": [0, 2] * 20, "state": ["in", "out"] * 20}
    with pytest.warns(bw.BoundwiseWarning, match='"in -> other" is zero, on the boundary'):
        fit = ph.fit_multistate(table, [("in", "out"), ("in", "other")], exact=["out", "other"])
    assert (fit.estimate, fit.boundary.tolist()) == (pytest.approx([0.5, 0], rel=1e-3), [False, True])
    assert fit.interval[1] == pytest.approx([0, 3 / 40], rel=0.01)
    assert "on the boundary" in str(fit)
    assert np.isfinite(fit.covariance).all()


def test_a_rate_far_from_the_data_is_marked(study):
    fit = ph.fit_multistate(
        study.assign(born=2020 - study.age), MOVES, exact=[2], covariates={"born": [(0, 1)]}
    )
    assert [bool(note) for note in fit.to_frame().note] == [True, False, False, False, False]


def test_many_visits_give_the_same_bits_on_any_threads(study):
    table = pd.concat([study.assign(id=study.id + f"-{copy}") for copy in range(10)])
    one, two = (ph.fit_multistate(table, MOVES, exact=[2], seed=1, threads=threads) for threads in (1, 2))
    assert one == two
    assert one.estimate == pytest.approx(ph.fit_multistate(study, MOVES, exact=[2]).estimate, rel=1e-4)


@pytest.mark.parametrize("method", ["mcmc", "svgd"])
def test_the_posterior_is_close_to_the_normal_approximation(study, method):
    options = {"chains": 2, "draws": 600} if method == "mcmc" else {"draws": 30}
    fit = ph.fit_multistate(study, MOVES, exact=[2], method=method, seed=1, **options)
    normal = ph.fit_multistate(study, MOVES, exact=[2])
    assert (np.abs(fit.estimate - normal.estimate) < 0.4 * normal.standard_error).all()
    assert fit.standard_error == pytest.approx(normal.standard_error, rel=0.15)


def test_a_fit_pickles_and_shows_itself(study, changing):
    fit = pickle.loads(pickle.dumps(changing))
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["states"] == [0, 1, 2]
    assert fit.to_frame().loc["0 -> 1, from 2", "estimate"] == fit.estimate[4]
    assert "hazard ratio" in fit.summary()
    assert "0 -&gt; 1: age" in fit._repr_html_()
    assert fit.plot(matplotlib.figure.Figure().add_subplot()).has_data()
    lines = fit.plot_prevalence(matplotlib.figure.Figure().add_subplot()).lines
    expected, observed = (np.array([line.get_ydata() for line in lines[kind::2]]) for kind in (0, 1))
    assert expected.sum(axis=0) == pytest.approx(1)
    assert observed[:, 30:55] == pytest.approx(expected[:, 30:55], abs=0.08)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("years", 0.0, "comes before"),
        ("years", np.nan, "the time is missing"),
        ("years", "soon", "is text"),
        ("state", 7, "no state 7"),
        ("state", None, "the state is missing"),
        ("state", 0, "no allowed moves lead from 1"),
        ("dose", np.nan, 'the covariate "dose" is missing'),
        ("arm", None, 'the covariate "arm" is missing'),
    ],
)
def test_a_bad_row_gets_its_subject_and_its_number(column, value, message):
    table = {
        "id": list("aabbb"),
        "years": [0, 1, 1, 2, 3],
        "state": [0, 1, 1, 1, 2],
        "dose": [1, 2, 3, 4, np.nan],
        "arm": list("xxyyy"),
    }
    table[column][3] = value
    for given in (table, pd.DataFrame(table), pd.DataFrame(table).to_dict("records")):
        with pytest.raises(bw.EvidenceError, match=f'subject "b", row 3: .*{message}'):
            ph.fit_multistate(given, [(0, 1), (1, 2)], exact=[2], covariates=["dose", "arm"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "months"}, 'no column "months"'),
        ({"exact": [1]}, "the absorbing states are 2"),
        ({"phases": {2: 2}}, "can be left"),
        ({"epochs": [500]}, "followed only from"),
        ({"covariates": ["one"]}, "no effect to fit"),
        ({"covariates": ["age", "site", "born"]}, '"age" and "born" are collinear'),
        ({"time": "date"}, "dates"),
        ({"transitions": [(0, 1), (0, 1)]}, "comes twice"),
        ({"transitions": [(0, 1), (1, 0), (2, 0)], "exact": []}, "no allowed moves"),
    ],
)
def test_bad_options_are_refused(study, options, message):
    table = study.assign(one=1, born=2020 - study.age, date=pd.Timestamp("2020-01-01"))
    with pytest.raises(bw.BoundwiseError, match=message):
        ph.fit_multistate(table, **{"transitions": MOVES, "exact": [2]} | options)


def test_the_command_gives_the_same_fit_and_names_a_bad_line(study, changing, tmp_path, capsys):
    def run(table, *arguments):
        table.to_csv(path := tmp_path / "visits.csv", index=False, sep=";", decimal=",")
        with pytest.raises(SystemExit) as exit:
            main(
                [
                    "multistate",
                    str(path),
                    "-t",
                    "0-1,1-0",
                    "-t",
                    "0->2,1:2",
                    "--exact",
                    "2",
                    *map(str, arguments),
                ]
            )
        return exit.value.code, *capsys.readouterr()

    files = ["-o", tmp_path / "fit.csv", "--plot", tmp_path / "fit.png"]
    status, output, errors = run(study, "--epochs", 2, "--covariates", "age", "--json", *files)
    assert (status, errors, json.loads(output)["estimate"]) == (0, "", pytest.approx(changing.estimate))
    assert pd.read_csv(tmp_path / "fit.csv").upper.tolist() == pytest.approx(changing.interval[:, 1])
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    dead = study[study.state == 2].iloc[:1]
    status, output, errors = run(pd.concat([study, dead.assign(years=99, state=1)]))
    assert (status, output) == (2, "")
    assert f'subject "{dead.id.item()}", line {len(study) + 2}: a visit after 2' in errors
