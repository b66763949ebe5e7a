"""Each gate as a table, straight from its definition, and random models of gates."""

import itertools

import numpy as np

from boundwise import gates


def as_table(gate, shape):
    if not isinstance(gate, gates.Gate):
        return np.asarray(gate, dtype=float)
    table = np.zeros(shape)
    if isinstance(gate, gates.Clause):
        for states in np.ndindex(*shape):
            table[states] = any(state == sign for state, sign in zip(states, gate.signs, strict=True))
        return table
    for states in np.ndindex(*shape[:-1]):
        table[states] = _row(gate, states, shape[-1])
    return table


def _row(gate, states, levels):
    if isinstance(gate, gates.NoisyMax):
        draws = [table[state] for table, state in zip(gate.tables, states, strict=True)]
        draws.append(np.eye(levels)[-1 if gate.descending else 0] if gate.leak is None else gate.leak)
        return _winner(draws, min if gate.descending else max)
    if isinstance(gate, gates.NoisyOr):
        chances = [gate.leak, *(gate.strengths * np.array(states))]
        return _winner([[1 - chance, chance] for chance in chances], max)
    negated = gate.negated or [False] * len(states)
    true = sum(state != flag for state, flag in zip(states, negated, strict=True))
    if isinstance(gate, gates.AtLeast):
        return np.eye(2)[int(true >= gate.k)]
    return np.eye(2)[
        int({gates.And: true == len(states), gates.Or: true > 0, gates.Xor: true % 2}[type(gate)])
    ]


def _winner(draws, pick):
    row = draws[0]
    for draw in draws[1:]:
        before, row = row, np.zeros(len(draw))
        for one, other in itertools.product(range(len(draw)), repeat=2):
            row[pick(one, other)] += before[one] * draw[other]
    return row


def with_tables(cardinalities, factors):
    return [(scope, as_table(each, [cardinalities[v] for v in scope])) for scope, each in factors]


def random_gate(random, shape):
    """A gate for inputs and then an output of `shape` states."""
    inputs, levels = len(shape) - 1, shape[-1]
    kind = random.choice(7, p=[0.22, 0.3, 0.1, 0.1, 0.18, 0.05, 0.05]) if set(shape) == {2} else 6
    negated = random.random(inputs) < 0.2
    if kind < 3:
        return [gates.And, gates.Or, gates.Xor][kind](negated=negated)
    if kind == 3:
        return gates.AtLeast(random.integers(inputs + 2), negated=negated)
    if kind == 4:
        return gates.NoisyOr(random.choice([0, 1e-12, 0.3, 0.8, 1, 1], inputs), random.choice([0, 0.1]))
    if kind == 5:
        return gates.Clause(random.random(inputs + 1) < 0.5)
    tables = [random.dirichlet(np.ones(levels), states) for states in shape[:-1]]
    descending = bool(random.integers(2))
    for table in tables:
        table[0] = np.eye(levels)[-1 if descending else 0]
    leak = random.dirichlet(np.ones(levels)) if random.integers(2) else None
    return gates.NoisyMax(tables, leak, descending=descending)


def random_model(seed, count=12):
    """Cardinalities, factors and evidence: a network of gates, with a few tables that tie it up."""
    random = np.random.default_rng(seed)
    cardinalities = random.choice([2, 3], count, p=[0.93, 0.07]).tolist()
    roots, uses, factors = random.integers(3, 7), np.zeros(count), []
    for child in range(count):
        if child < roots:
            prior = random.dirichlet(np.ones(cardinalities[child]))
            factors.append(((child,), prior if random.random() < 0.9 else np.eye(len(prior))[1]))
            continue
        # Unused variables are preferred, so that there are chains of gates.
        weights = np.where(uses[:child] == 0, 6.0, 1.0)
        size = min(child, random.choice([0, 1, 2, 2, 2, 3, 4, 5, 6]))
        scope = (*random.choice(child, size, replace=False, p=weights / weights.sum()).tolist(), child)
        uses[list(scope[:-1])] += 1
        factors.append((scope, random_gate(random, [cardinalities[v] for v in scope])))
    for _ in range(random.integers(3)):
        scope = tuple(random.choice(count, random.integers(1, 3), replace=False).tolist())
        factors.append((scope, random.random([cardinalities[v] for v in scope])))
    evidence = {}
    for variable in [count - 1, *random.choice(count, random.integers(3)).tolist()]:
        states = cardinalities[variable]
        evidence[variable] = int(random.integers(states)) if random.random() < 0.8 else random.random(states)
    return cardinalities, factors, evidence
