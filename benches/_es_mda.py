"""The ensemble smoother with multiple data assimilation (ES-MDA) of Emerick and Reynolds, with localisation.

It works on the Gaussian fields from which the classes were cut, which an update of classes never sees.
"""

import numpy as np
from scipy import linalg, spatial

ROUNDS = 4


def gaspari_cohn(ratio):
    """The usual taper, which falls from one to zero as `ratio` goes from 0 to 2."""
    near = 1 - ratio**2 * (5 / 3 - ratio * (5 / 8 + ratio * (1 / 2 - ratio / 4)))
    far = 4 - ratio * (5 - ratio * (5 / 3 + ratio * (5 / 8 - ratio * (1 / 2 - ratio / 12))))
    return np.where(ratio < 1, near, np.where(ratio < 2, far - 2 / (3 * np.maximum(ratio, 1)), 0))


def update(fields, to_classes, readings, sd, lengths, rng):
    """The classes after readings of each cell's class. NaN is not observed, and `sd` has one for each cell.

    `lengths` is the taper's half width along each axis.
    """
    size, shape = len(fields), fields.shape[1:]
    seen = np.flatnonzero(~np.isnan(readings))
    places = np.indices(shape).reshape(len(shape), -1).T / lengths
    taper = gaspari_cohn(spatial.distance.cdist(places, places[seen]).astype(np.float32))
    states = fields.reshape(size, -1).astype(np.float32)
    noise = (np.sqrt(ROUNDS) * sd.flat[seen]).astype(np.float32)
    for _ in range(ROUNDS):
        predicted = to_classes(states)[:, seen].astype(np.float32)
        own, of_data = (
            (part - part.mean(axis=0)) / np.float32(np.sqrt(size - 1)) for part in (states, predicted)
        )
        innovations = readings.flat[seen] + noise * rng.normal(size=predicted.shape) - predicted
        covariance = taper[seen] * (of_data.T @ of_data) + np.diag(noise**2)
        weights = linalg.cho_solve(linalg.cho_factor(covariance), innovations.T.astype(np.float32))
        states += ((taper * (own.T @ of_data)) @ weights).T
    return to_classes(states).reshape(fields.shape)
