"""Models far too wide for elimination whose ln Z has a closed form. Their variables are shuffled."""

import math

import numpy as np
from scipy import sparse, special
from scipy.sparse import linalg

import boundwise as bw

_AGREEMENT = np.array([[1.0, -1.0], [-1.0, 1.0]])


def grid_edges(side):
    sites = np.arange(side * side).reshape(side, side)
    ends = [(sites[:, :-1], sites[:, 1:]), (sites[:-1], sites[1:])]
    return np.concatenate([np.stack(pair, axis=-1).reshape(-1, 2) for pair in ends])


def spin_model(rng, count, edges, couplings):
    tables = np.multiply.outer(couplings, _AGREEMENT)
    return bw.Model.pairwise(np.zeros((count, 2)), rng.permutation(count)[edges], tables, log=True)


def kac_ward(side, couplings):
    """ln Z of an open square grid with no field: a determinant over walks that never turn back."""
    edges = grid_edges(side)
    tails, heads = np.concatenate([edges, edges[:, ::-1]]).T
    steps = np.arange(len(tails))
    directions = (heads % side - tails % side) + 1j * (heads // side - tails // side)

    def incidence(sites):
        return sparse.csr_array((np.ones(len(steps)), (steps, sites)))

    first, second = (incidence(heads) @ incidence(tails).T).nonzero()
    first, second = first[tails[first] != heads[second]], second[tails[first] != heads[second]]
    turns = np.sqrt(directions[second] / directions[first])
    walks = sparse.csc_array((turns * np.tanh(np.tile(couplings, 2))[second], (first, second)))
    pivots = linalg.splu(sparse.eye_array(len(steps), format="csc") - walks).U.diagonal()
    return side * side * math.log(2) + np.log(np.cosh(couplings)).sum() + np.log(np.abs(pivots)).sum() / 2


def planar_spin_glass(rng, side, strength=1.0):
    """`(model, ln Z)`, with couplings uniform within ±`strength` and no field."""
    edges = grid_edges(side)
    couplings = rng.uniform(-strength, strength, len(edges))
    return spin_model(rng, side * side, edges, couplings), kac_ward(side, couplings)


def frustrated_clique(rng, count, strength, field):
    """`(model, ln Z)` for spins that all repel each other, some of them read upside down."""
    signs, edges = rng.choice([-1.0, 1.0], count), np.transpose(np.triu_indices(count, 1))
    tables = np.multiply.outer(-strength * signs[edges].prod(axis=1), _AGREEMENT)
    model = bw.Model.pairwise(np.outer(field * signs, [-1, 1]), edges, tables, log=True)
    ups = np.arange(count + 1)
    total = 2 * ups - count
    logs = np.log(special.comb(count, ups)) - strength * (total**2 - count) / 2 + field * total
    return model, special.logsumexp(logs)


def crowded(model, crowd=28, strength=0.01):
    """Two models with the same answers on the variables of a small binary one.

    The first adds a crowd of spins, which makes it too wide to solve. The second has the crowd summed out.
    """
    cardinalities, factors = model
    count, table = len(cardinalities), np.exp(strength * _AGREEMENT)
    links = [((other, spin), table) for spin in range(count, count + crowd) for other in range(spin)]
    own = (2 * np.indices(cardinalities) - 1).sum(axis=0)
    ups = np.arange(crowd + 1)
    total = 2 * ups - crowd
    logs = strength * ((total**2 - crowd) / 2 + np.multiply.outer(own, total))
    summed = (special.comb(crowd, ups) * np.exp(logs)).sum(axis=-1)
    return ([2] * (count + crowd), factors + links), (
        cardinalities,
        [*factors, (tuple(range(count)), summed)],
    )
