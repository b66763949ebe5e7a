"""A small diagnosis network with names, and one cycle: season - flu - fever - cold - season."""

import numpy as np

import boundwise as bw

VARIABLES = ["season", "flu", "cold", "fever", "cough"]
STATES = [["winter", "summer"], *[["yes", "no"]] * 2, ["high", "mild", "none"], ["yes", "no"]]
FACTORS = [
    ((0,), np.array([0.4, 0.6])),
    ((0, 1), np.array([[0.2, 0.8], [0.02, 0.98]])),
    ((0, 2), np.array([[0.4, 0.6], [0.1, 0.9]])),
    ((1, 2, 3), np.array([[[0.8, 0.15, 0.05], [0.7, 0.2, 0.1]], [[0.1, 0.4, 0.5], [0.0, 0.05, 0.95]]])),
    ((2, 4), np.array([[0.9, 0.1], [0.1, 0.9]])),
]
CARDINALITIES = [len(states) for states in STATES]


def clinic(variables=VARIABLES, states=STATES):
    return bw.Model(CARDINALITIES, FACTORS, variables=variables, states=states)


def clinic_bif():
    lines = ["network clinic {}"]
    for name, states in zip(VARIABLES, STATES, strict=True):
        lines.append(f"variable {name} {{ type discrete [ {len(states)} ] {{ {', '.join(states)} }}; }}")
    for (*parents, child), table in FACTORS:
        given = " | " + ", ".join(VARIABLES[parent] for parent in parents) if parents else ""
        lines.append(f"probability ( {VARIABLES[child]}{given} ) {{")
        for row in np.ndindex(table.shape[:-1]):
            labels = ", ".join(STATES[parent][state] for parent, state in zip(parents, row, strict=True))
            lines.append(f"  {f'({labels})' if parents else 'table'} {', '.join(map(str, table[row]))};")
        lines.append("}")
    return "\n".join(lines)


def clique(cardinalities, seed, *, spread=0.5, zeros=0.0):
    """The arguments of a model with a random table on every pair, so that no order has small cliques."""
    rng = np.random.default_rng(seed)

    def table(*shape):
        return np.exp(spread * rng.normal(size=shape)) * (rng.random(shape) >= zeros)

    pairs = [(i, j) for j in range(len(cardinalities)) for i in range(j)]
    return cardinalities, [((i, j), table(cardinalities[i], cardinalities[j])) for i, j in pairs]
