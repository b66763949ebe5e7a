"""Generated models whose bucket trees have known shapes."""

import itertools

import numpy as np

import boundwise as bw


def pairwise(count, pairs, states=2):
    random = np.random.default_rng(0)
    tables = np.exp(random.uniform(-1, 1, (len(pairs), states, states)))
    return bw.Model([states] * count, list(zip(pairs, tables, strict=True)))


def strip(width, length, states=2):
    """A long grid: one path of buckets of one size."""
    count = width * length
    across = [(site, site + 1) for site in range(count) if (site + 1) % width]
    return pairwise(count, across + [(site - width, site) for site in range(width, count)], states)


def clique_tree(cliques, size, shared, states):
    """A binary tree of complete graphs, each with `shared` variables of its parent: many medium buckets."""
    random, members, pairs, count = np.random.default_rng(0), [], set(), 0
    for index in range(cliques):
        old = random.choice(members[(index - 1) // 2], shared, replace=False).tolist() if index else []
        members.append(sorted(old) + list(range(count, count + size - len(old))))
        count += size - len(old)
        pairs.update(itertools.combinations(members[-1], 2))
    return pairwise(count, sorted(pairs), states)


def complete(count, states):
    """A complete graph: one huge bucket."""
    return pairwise(count, list(itertools.combinations(range(count), 2)), states)
