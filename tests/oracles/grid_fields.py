"""Random fields of classes on grids, measures of their shapes, and exact laws of tiny ones by enumeration."""

import itertools

import numpy as np
from scipy import ndimage, sparse, special


def smooth_noise(rng, count, shape, sigma):
    """Gaussian fields of variance one. They are cut from larger ones, so that edges are like the middle."""
    margin = int(3 * np.max(sigma))
    wide = tuple(length + 2 * margin for length in shape)
    spike = np.zeros([2 * margin + 1] * len(shape))
    spike[(margin,) * len(shape)] = 1
    scale = np.linalg.norm(ndimage.gaussian_filter(spike, sigma, mode="constant", truncate=3))
    inner = (slice(margin, -margin),) * len(shape)
    return np.array(
        [
            ndimage.gaussian_filter(rng.normal(size=wide), sigma, truncate=3)[inner] / scale
            for _ in range(count)
        ]
    )


def cut(fields, classes):
    """Equally common classes in an order, so that each touches only the next."""
    return np.digitize(fields, special.ndtri(np.arange(1, classes) / classes)).astype(np.int16)


def wells(rng, truth, count):
    """The classes of some cells, and -1 elsewhere."""
    known = np.full(truth.shape, -1)
    places = rng.choice(truth.size, count, replace=False)
    known.flat[places] = truth.flat[places]
    return known


def shares(members, classes):
    return np.stack([(members == own).mean(axis=0) for own in range(classes)], axis=-1)


def brier(members, truth, classes):
    """Summed over the classes, so a guess between two scores 0.5."""
    return np.square(shares(members, classes) - np.eye(classes)[truth.astype(int)]).sum(axis=-1).mean()


def bodies(members):
    """The mean number of connected bodies of class 1."""
    return np.mean([ndimage.label(member == 1)[1] for member in members])


def crossing(members):
    """The share of the members with a body of class 1 that reaches from the left side to the right."""
    labels = [ndimage.label(member == 1)[0] for member in members]
    return np.mean([bool(set(own[:, 0]) & set(own[:, -1]) - {0}) for own in labels])


def skipped_contacts(members):
    """The share of the pairs of touching cells whose classes are not next to each other in order."""
    steps = [np.diff(members.astype(int), axis=axis).ravel() for axis in range(1, members.ndim)]
    return (abs(np.concatenate(steps)) > 1).mean()


def agreement_with_wells(members, known):
    """For each axis, how often the cell before a well has its class, and the cell after it."""
    places, found = np.argwhere(known >= 0), []
    for axis, step in itertools.product(range(known.ndim), (-1, 1)):
        inner = places[(places[:, axis] > 0) & (places[:, axis] < known.shape[axis] - 1)]
        beside = inner + step * np.eye(known.ndim, dtype=int)[axis]
        found.append((members[(slice(None), *beside.T)] == known[tuple(inner.T)]).mean())
    return np.reshape(found, (-1, 2))


def all_states(sites, classes):
    return np.array(list(itertools.product(range(classes), repeat=sites)), np.int8)


def mesh_law(shape, classes, liking, offsets):
    """All states of a Markov mesh with their probabilities. A cell's parents come just before it along each
    axis, and each adds `liking[axis]` to the log-odds of its own class. `offsets` is (*shape, classes)."""
    states = all_states(np.prod(shape), classes).reshape(-1, *shape)
    hot = np.eye(classes)[states]
    logits = np.broadcast_to(offsets, hot.shape).copy()
    for axis, weight in enumerate(liking, 1):
        np.moveaxis(logits, axis, 0)[1:] += weight * np.moveaxis(hot, axis, 0)[:-1]
    logs = (special.log_softmax(logits, axis=-1) * hot).reshape(len(states), -1).sum(axis=1)
    return states, np.exp(logs)


def conditioned(states, probabilities, log_likelihood):
    flat, logs = states.reshape(len(states), -1), log_likelihood.reshape(-1, log_likelihood.shape[-1])
    weights = probabilities * np.exp(logs[np.arange(flat.shape[1]), flat].sum(axis=1))
    return weights / weights.sum()


def marginals_and_pairs(states, classes, probabilities=None):
    """The law of each cell, and of each pair of cells that touch, under these weights or equal ones."""
    weights = np.full(len(states), 1 / len(states)) if probabilities is None else probabilities
    hot, pairs = np.eye(classes)[states], []
    for axis in range(1, states.ndim):
        lined = np.moveaxis(hot, axis, 1)
        first, second = (part.reshape(len(states), -1, classes) for part in (lined[:, :-1], lined[:, 1:]))
        pairs.append(np.einsum("s,sca,scb->cab", weights, first, second))
    return np.tensordot(weights, hot, 1), np.concatenate(pairs)


def advance_front(members, rng):
    """Class 1 spreads by up to two cells, at a speed that varies smoothly and at random over the map."""
    members = np.array(members, bool)
    maps = members.reshape(-1, *members.shape[-2:])
    speeds = smooth_noise(rng, len(maps), maps.shape[1:], 3)
    cross = ndimage.generate_binary_structure(2, 1)[None]
    for least in (-0.5, 0.5):
        maps |= ndimage.binary_dilation(maps, cross) & (speeds > least)
    return members


def convolution(shape, wavelet):
    """The sparse matrix that convolves each column of a map with a wavelet, as seismic does."""
    half = len(wavelet) // 2
    down = sparse.diags(wavelet, range(-half, half + 1), shape=(shape[0],) * 2)
    return sparse.kron(down, sparse.identity(shape[1])).tocsr()


def drift(members, _rng):
    """Every pattern moves one cell to the right. Negative cells are inactive, and pass on class 1."""
    return np.where(members < 0, members, abs(np.roll(members, 1, axis=-1)))
