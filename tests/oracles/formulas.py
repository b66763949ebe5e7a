"""Random formulas with weighted literals, and their counts by listing or by a recurrence."""

import math
from fractions import Fraction

import numpy as np
from scipy.special import logsumexp


def random_formula(rng, variables, weighted):
    """`(clauses, weights)`: gates and clauses in the literals of DIMACS, and a weight for each literal."""
    clauses = []
    for _ in range(int(rng.uniform(1.0, 3.3) * variables)):
        picked = (rng.choice(variables, 9, replace=False) + 1) * rng.choice([-1, 1], 9)
        a, b, c = (picked := picked.tolist())[:3]
        kinds = [
            [[a, b, c]],
            [[a, b]],
            [picked],
            [[-a, b], [-a, c], [a, -b, -c]],
            [[a, b, c], [a, -b, -c], [-a, b, -c], [-a, -b, c]],
            [[a, b], [-a, -b]],
        ]
        clauses += kinds[rng.choice(6, p=[0.7, 0.05, 0.08, 0.1, 0.05, 0.02])]
    weights, spread = {}, rng.choice([1, 200])
    for variable in range(1, variables + 1) if weighted else ():
        low, high = 10.0 ** rng.uniform(-spread, spread, 2)
        weights |= {variable: float(high), -variable: float(rng.choice([low, high, 0], p=[0.5, 0.49, 0.01]))}
    return clauses, weights


def as_text(variables, clauses, weights):
    lines = [f"p cnf {variables} {len(clauses)}"]
    lines += [f"c p weight {literal} {weight!r} 0" for literal, weight in weights.items()]
    return "\n".join(lines + [" ".join(map(str, [*clause, 0])) for clause in clauses]) + "\n"


def solutions(variables, clauses):
    """All of them as rows, found by trying both values of one variable after another."""
    rows = np.zeros((1, 0), bool)
    for variable in range(1, variables + 1):
        rows = np.vstack([np.column_stack([rows, np.full(len(rows), value)]) for value in (False, True)])
        for clause in (clause for clause in clauses if max(map(abs, clause)) == variable):
            rows = rows[np.any([rows[:, abs(at) - 1] == (at > 0) for at in clause], axis=0)]
    return rows


def log_weights(rows, weights):
    pairs = [[weights.get(-at, 1), weights.get(at, 1)] for at in range(1, rows.shape[1] + 1)]
    with np.errstate(divide="ignore"):
        logs = np.log(np.array(pairs, np.longdouble))
    return np.where(rows, logs[:, 1], logs[:, 0]).sum(axis=1)


def log_count(variables, clauses, weights):
    logs = log_weights(solutions(variables, clauses), weights)
    return float(logsumexp(logs)) if np.isfinite(logs).any() else -math.inf


def rooks(size, weight=1):
    """`(variables, clauses, weights)` for rooks that do not attack, each of this weight, and ln Z."""
    board = np.arange(1, size**2 + 1).reshape(size, size)
    lines = [*board.tolist(), *board.T.tolist()]
    clauses = [[-a, -b] for line in lines for a in line for b in line if a < b]
    weights = {sign * at: weight if sign > 0 else 1 for at in board.ravel().tolist() for sign in (1, -1)}
    terms = (math.comb(size, k) ** 2 * math.factorial(k) * Fraction(weight) ** k for k in range(size + 1))
    return (size**2, clauses, weights), math.log(sum(terms))
