"""Models that are too wide as they are written, against oracles that do not care about width."""

import csv
import math

import numpy as np
import pytest
from scipy.special import logsumexp

import boundwise as bw
from boundwise import gates

CAUSES = 16
WORLDS = (np.arange(2**CAUSES)[:, None] >> np.arange(CAUSES) & 1).astype(bool)


def priors(chances):
    return [((v,), np.array([1 - chance, chance])) for v, chance in enumerate(chances)]


def diagnosis(seed, causes, findings, parents):
    random = np.random.default_rng(seed)
    scopes = [random.choice(causes, parents, replace=False).tolist() for _ in range(findings)]
    return random.uniform(0.01, 0.2, causes), [(scope, random.uniform(0.1, 0.9, parents)) for scope in scopes]


def as_chains(chances, findings):
    """Each finding as a chain of tables, and the evidence that all are present."""
    factors, evidence = priors(chances), {}
    for scope, strengths in findings:
        factors.append(((len(factors),), np.array([0.99, 0.01])))
        for cause, strength in zip(scope, strengths, strict=True):
            link = np.array([[[1, 0], [1 - strength, strength]], [[0, 1], [0, 1]]])
            factors.append(((len(factors) - 1, cause, len(factors)), link))
        evidence[len(factors) - 1] = 1
    return bw.Model([2] * len(factors), factors), evidence


def quickscore(chances, findings):
    """P(all findings are present), by inclusion and exclusion (Heckerman 1989)."""
    absent = (np.arange(2 ** len(findings))[:, None] >> np.arange(len(findings)) & 1).astype(np.longdouble)
    logs = np.zeros((len(findings), len(chances)), np.longdouble)
    for row, (scope, strengths) in zip(logs, findings, strict=True):
        row[scope] = np.log1p(-strengths)
    return float(
        (-0.99) ** absent.sum(axis=1) @ np.prod(1 - chances + chances * np.exp(absent @ logs), axis=1)
    )


def test_chains_of_tables_are_found_and_split_afresh():
    chances, findings = diagnosis(0, 150, 9, 60)
    model, evidence = as_chains(chances, findings)
    with pytest.raises(bw.LimitError):
        bw.log_partition(model, evidence, method="exact", memory="50MB", presolve=False, time=1)
    truth = quickscore(chances, findings)
    result = bw.log_partition(model, evidence, method="exact", memory="50MB")
    assert result.estimate == pytest.approx(math.log(truth), abs=1e-9)
    present = chances[7] * quickscore(np.where(np.arange(150) == 7, 1, chances), findings) / truth
    assert bw.marginal(model, 7, evidence, method="exact", memory="50MB").estimate[1] == pytest.approx(
        present
    )


def test_the_most_probable_causes_sum_over_the_links_of_found_gates():
    chances, findings = diagnosis(1, CAUSES, 12, 11)
    logs = np.log(np.where(WORLDS, chances, 1 - chances)).sum(axis=1)
    for scope, strengths in findings:
        logs += np.log1p(-0.99 * np.where(WORLDS[:, scope], 1 - strengths, 1).prod(axis=1))
    stated = [((*scope, CAUSES + at), gates.NoisyOr(each, 0.01)) for at, (scope, each) in enumerate(findings)]
    whole = (
        bw.Model([2] * (CAUSES + 12), priors(chances) + stated),
        dict.fromkeys(range(CAUSES, CAUSES + 12), 1),
    )
    for model, evidence in as_chains(chances, findings), whole:
        for count in 4, CAUSES:
            masses = logsumexp(logs.reshape(-1, 2**count), axis=0)
            result = bw.most_probable(model, evidence, variables=range(count), tolerance=0, time=None)
            assert [result.assignment[v] for v in range(count)] == WORLDS[masses.argmax(), :count].tolist()
            assert [result.lower, result.upper] == pytest.approx([masses.max()] * 2, abs=1e-8)


def tangle(seed, layers=2, breadth=100):
    """A circuit of few inputs and many gates: its model, and the values of its last layer in each world."""
    random = np.random.default_rng(seed)
    chances = random.uniform(0.2, 0.8, CAUSES)
    factors, values = priors(chances), list(WORLDS.T)
    for _ in range(layers):
        below = np.arange(max(len(values) - breadth, 0), len(values))
        for _ in range(breadth):
            scope, negated = random.choice(below, 3, replace=False).tolist(), random.random(3) < 0.5
            factors.append(((*scope, len(values)), gates.AtLeast(2, negated=negated)))
            values.append(
                sum((values[v] ^ flag).astype(np.int8) for v, flag in zip(scope, negated, strict=True)) >= 2
            )
    factors.append((range(len(values) - breadth, len(values) + 1), gates.Xor()))
    values.append(np.sum(values[-breadth:], axis=0) % 2 == 1)
    return bw.Model([2] * len(values), factors), values, np.where(WORLDS, chances, 1 - chances).prod(axis=1)


@pytest.mark.parametrize("tolerance", [0.02, 0])
def test_a_wide_circuit_is_simulated_and_then_solved(tolerance):
    model, values, weights = tangle(0)
    top, options = len(values) - 1, {"tolerance": tolerance, "time": None, "seed": 0, "confidence": 0.999}
    with pytest.raises(bw.LimitError):
        bw.log_partition(model, {top: 1}, method="exact", time=0.5, memory="50MB")
    result = bw.log_partition(model, {top: 1}, **options)
    assert result.exact or tolerance
    assert result.lower <= math.log(weights @ values[top]) <= result.upper <= result.lower + tolerance + 1e-9
    for variable, each in bw.marginals(model, {top: 1}, variables=[3, 200], **options).items():
        truth = weights @ (values[top] & values[variable]) / (weights @ values[top])
        assert each.lower[1] <= truth <= each.upper[1] <= each.lower[1] + tolerance + 1e-9


def test_the_shared_diagnosis_models_are_exact(data):
    with (data / "hard" / "index.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["family"] == "diagnosis"]
    assert len(rows) == 6
    for row in rows:
        model, evidence = (
            bw.load(data / "hard" / row["model"]),
            bw.load_evidence(data / "hard" / row["evidence"]),
        )
        result = bw.log_partition(model, evidence, method="exact", time=None)
        assert result.estimate == pytest.approx(float(row["ln_z"]), abs=1e-7)
