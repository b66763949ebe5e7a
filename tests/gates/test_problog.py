import itertools
import math
import pickle

import numpy as np
import pytest

import boundwise as bw

problog = pytest.importorskip("problog")

PROGRAMS = {
    "alarm": r"""
        0.1::burglary. 0.2::earthquake. person(ann). person(bob).
        0.9::alarm :- burglary, earthquake. 0.8::alarm :- burglary, \+earthquake. 0.1::alarm :- earthquake.
        0.7::calls(X) :- person(X), alarm. 0.05::calls(X) :- person(X).
        evidence(calls(ann), true). evidence(calls(bob), false). query(burglary). query(alarm).""",
    "disjunctions": r"""
        0.2::colour(X,red); 0.3::colour(X,green); 0.4::colour(X,blue) :- ball(X). ball(a). 0.7::ball(b).
        1/3::die(1); 1/3::die(2); 1/3::die(3).
        same :- colour(a,C), colour(b,C). win :- same, \+die(1). win :- die(3), colour(a,red).
        evidence(\+colour(b,green)). query(win). query(colour(_,_)). query(die(_)).""",
    "constants and copies": r"""
        0.3::a. 0.4::a. b :- a. c :- \+a. sure. never :- a, \+a. 0.0::no. 1.0::yes.
        query(a). query(b). query(c). query(sure). query(never). query(\+b). query(no). query(yes).""",
    "smokers": r"""
        person(1). person(2). person(3). person(4).
        friend(1,2). friend(2,1). friend(2,3). friend(3,2). friend(3,1). friend(4,3). friend(1,4).
        0.3::stress(X) :- person(X). 0.2::influences(X,Y) :- friend(X,Y).
        smokes(X) :- stress(X). smokes(X) :- influences(Y,X), smokes(Y). 0.4::asthma(X) :- smokes(X).
        evidence(smokes(2)). evidence(asthma(4), false). query(smokes(_)). query(asthma(1)).""",
    "a rule that calls itself twice": r"""
        0.6::edge(a,b). 0.5::edge(b,c). 0.4::edge(c,a). 0.3::edge(b,a).
        path(X,Y) :- edge(X,Y). path(X,Y) :- path(X,Z), path(Z,Y).
        apart :- \+path(c,b). query(path(a,_)). query(apart).""",
}
PATHS = "path(X,Y) :- edge(X,Y). path(X,Y) :- edge(X,Z), path(Z,Y)."


@pytest.mark.parametrize("name", PROGRAMS)
def test_answers_are_those_of_problog(name):
    program = problog.program.PrologString(PROGRAMS[name])
    expected = problog.get_evaluatable().create_from(program).evaluate()
    for model in bw.Model.from_problog(PROGRAMS[name]), bw.Model.from_problog(program):
        for query, probability in expected.items():
            result = bw.marginal(pickle.loads(pickle.dumps(model)), str(query), tolerance=0)
            assert result.states == ("false", "true")
            assert result.estimate[1] == pytest.approx(probability, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_reachability_with_cycles_matches_enumeration(seed):
    random = np.random.default_rng(seed)
    edges = [tuple(each) for each in random.permutation(list(itertools.permutations(range(5), 2)))[:10]]
    chances = random.uniform(0.2, 0.9, len(edges)).round(2)
    expected = np.zeros((5, 5))
    for present in itertools.product([0, 1], repeat=len(edges)):
        step = np.zeros((5, 5))
        step[tuple(zip(*edges, strict=True))] = present
        reached = step @ np.linalg.matrix_power(step + np.eye(5), 4) > 0
        expected += reached * np.where(present, chances, 1 - chances).prod()
    facts = " ".join(f"{chance}::edge({a},{b})." for (a, b), chance in zip(edges, chances, strict=True))
    queries = " ".join(f"query(path({a},{b}))." for a, b in np.ndindex(5, 5))
    results = bw.marginals(bw.Model.from_problog(f"{facts} {PATHS} {queries}"))
    found = [results[f"path({a},{b})"].estimate[1] for a, b in np.ndindex(5, 5)]
    assert found == pytest.approx(expected.ravel(), abs=1e-10)


def test_ln_z_is_the_probability_of_the_evidence():
    model = bw.Model.from_problog("0.3::a. 0.5::b. c :- a. c :- b. evidence(c). query(a).")
    assert bw.log_partition(model).estimate == pytest.approx(math.log(0.65))
    with pytest.raises(bw.ImpossibleEvidenceError):
        bw.marginal(bw.Model.from_problog("0.3::a. b :- fail. evidence(b). query(a)."), "a")


def test_the_name_of_an_atom_stands_for_all_its_rules():
    model = bw.Model.from_problog("0.3::a. 0.5::b. a :- b. 0.5::d. c :- a, d. query(c).")
    assert bw.marginal(model, "a").estimate[1] == pytest.approx(0.65)


def test_an_explanation_names_the_atoms():
    model = bw.Model.from_problog(
        f"0.6::edge(a,b). 0.5::edge(b,c). 0.1::edge(a,c). {PATHS} query(path(a,c))."
    )
    text = str(bw.marginal(model, "path(a,c)", method="aebp", tolerance=0).explain())
    assert all(atom in text for atom in ["path(a,c)", "edge(a,b)", "edge(a,c)"])


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("0.3::a query(a).", "ProbLog refuses"),
        ("a :- b. query(a).", "No clauses found"),
        (r"0.5::c. a :- c, \+b. b :- \+a. query(a).", "ProbLog refuses.*[Nn]egative cycle"),
        ("1.5::a. query(a).", "no probability"),
        ("often::a. query(a).", "no probability"),
        ("0.6::a; 0.6::b. query(a). query(b).", "sum to 1.2"),
        (3, "must be text"),
    ],
)
def test_a_faulty_program_is_refused(program, message):
    with pytest.raises(bw.ModelError, match=message):
        bw.Model.from_problog(program)


def test_loading_a_file_never_runs_a_program(tmp_path):
    (tmp_path / "model.pl").write_text("0.3::a.\nquery(a).\n")
    with pytest.raises(bw.FormatError):
        bw.load(tmp_path / "model.pl")
