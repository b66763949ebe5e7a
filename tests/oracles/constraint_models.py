"""Models that are nearly all hard constraints, which the default method gives to its model counter."""

import itertools

import numpy as np
from scipy.special import logsumexp


def queens(size):
    """`(cardinalities, factors)`, whose Z is the number of ways to place queens that do not attack."""
    distance = np.abs(np.subtract.outer(range(size), range(size)))
    pairs = itertools.combinations(range(size), 2)
    return [size] * size, [((a, b), (distance != 0) & (distance != b - a)) for a, b in pairs]


def listed_log_z(variables, factors):
    """Lists every assignment of up to 63 binary variables that has mass, one variable at a time."""
    codes, logs = np.zeros(1, np.int64), np.zeros(1, np.longdouble)
    waiting, done = list(factors), set()
    while len(done) < variables:
        scores = np.zeros(variables)
        for scope, _ in waiting:
            scores[scope] += 8.0 ** -len(set(scope) - done)
        variable = max(set(range(variables)) - done, key=scores.__getitem__)
        done.add(variable)
        codes, logs = np.concatenate([codes, codes | 1 << variable]), np.tile(logs, 2)
        for scope, table in [factor for factor in waiting if done.issuperset(factor[0])]:
            with np.errstate(divide="ignore"):
                logs = logs + np.log(table.astype(np.longdouble))[tuple(codes >> at & 1 for at in scope)]
            codes, logs = codes[logs > -np.inf], logs[logs > -np.inf]
        waiting = [factor for factor in waiting if not done.issuperset(factor[0])]
    return float(logsumexp(logs)) if len(logs) else -np.inf


def clause_model(rng):
    """`((cardinalities, factors), ln Z)` for random clauses, of which a few may have a weight."""
    variables, spread, soft_share = int(rng.integers(40, 51)), rng.choice([1, 300]), rng.choice([0, 0.05])
    factors = []
    for _ in range(int(rng.uniform(3.8, 4.8) * variables)):
        table = np.full((2, 2, 2), rng.uniform(0.5, 2))
        table.flat[rng.integers(8)] = 10.0 ** rng.uniform(-spread, spread) * (rng.random() < soft_share)
        factors.append((rng.choice(variables, 3, replace=False).tolist(), table))
    return ([2] * variables, factors), listed_log_z(variables, factors)
