"""Theta as polynomial pieces, made as far in time as they are read, and only once."""

import itertools
import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from boundwise._native.phasetype import NativeChain
from boundwise.phasetype._arrays import Floats

# The n + 1 bounds of n pieces, and their coefficients by piece, column and power of the place in the piece.
Pieces: TypeAlias = tuple[Floats, Floats]


class Table:
    """Iterating gives consecutive runs of pieces from time zero. The last piece is endless and constant."""

    def __init__(self, segments: Iterator[Pieces]) -> None:
        self._segments = segments
        self._made = [next(segments)]
        self.is_complete = bool(self._made[0][0][-1] == math.inf)
        self.failed = False

    def __iter__(self) -> Iterator[Pieces]:
        for index in itertools.count():
            if index == len(self._made):
                self.failed = True
                self._made.extend(itertools.islice(self._segments, 1))
                self.failed = False
            if index == len(self._made):
                return
            yield self._made[index]

    def for_chain(self, chain: NativeChain) -> Pieces:
        """All pieces that matter to `chain`. After them theta stays as it is."""
        return self._made[0] if self.is_complete else self._held(chain.pieces_needed(iter(self)))

    def whole(self) -> Pieces:
        """All pieces of a table that was made with `until`."""
        if self.is_complete and len(self._made[0][1]) == 1:
            return self._made[0]
        return self._held(sum(len(coefficients) for _, coefficients in self))

    def _held(self, count: int) -> Pieces:
        bounds = np.concatenate([[0.0], *(bounds[1:] for bounds, _ in self._made)])[: count + 1]
        coefficients = np.concatenate([coefficients for _, coefficients in self._made])[:count]
        if bounds[-1] < math.inf:
            last = np.zeros_like(coefficients[-1:])
            last[0, :, 0] = coefficients[-1].sum(axis=1)
            bounds, coefficients = np.append(bounds, math.inf), np.concatenate([coefficients, last])
        return merged(bounds, coefficients)


def merged(bounds: Floats, coefficients: Floats) -> Pieces:
    """Joins neighbouring pieces that are the same constant."""
    repeats = (coefficients[1:] == coefficients[:-1]).all(axis=(1, 2)) & ~coefficients[1:, :, 1:].any(
        axis=(1, 2)
    )
    kept = np.append(True, ~repeats)
    return bounds[np.append(kept, True)], coefficients[kept]
