"""Generated models to try things on."""

import numpy as np

from boundwise import _options
from boundwise.graphical._model import Model

__all__ = ["ising_grid"]

_LONGEST_SIDE = 2000


def ising_grid(side: int, *, coupling: float = 1.0, field: float = 0.1, seed: int = 0) -> Model:
    """A square spin glass, whose couplings and fields are uniform within ±`coupling` and ±`field`.

    Its induced width is at least `side`, so from about 30 up an exact ln Z needs too much memory.
    """
    side = _options.count("side", side, most=_LONGEST_SIDE)
    rng = np.random.default_rng(_options.seed(seed))
    sites = np.arange(side * side).reshape(side, side)
    neighbours = [(sites[:, :-1], sites[:, 1:]), (sites[:-1], sites[1:])]
    pairs = np.concatenate([np.stack(ends, axis=-1).reshape(-1, 2) for ends in neighbours])
    spins = np.array([-1.0, 1.0])
    fields = _options.non_negative("field", field) * rng.uniform(-1, 1, sites.size)
    couplings = _options.non_negative("coupling", coupling) * rng.uniform(-1, 1, len(pairs))
    tables = np.exp(np.multiply.outer(couplings, np.outer(spins, spins)))
    return Model.pairwise(np.exp(np.multiply.outer(fields, spins)), pairs, tables)
