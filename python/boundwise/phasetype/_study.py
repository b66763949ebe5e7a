"""What a likelihood or a fit needs of its data, whichever kind they are, and what it gets back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from boundwise.phasetype._arrays import Floats
from boundwise.phasetype._comparison import Comparison
from boundwise.phasetype._structure import Structure
from boundwise.phasetype._table import Pieces, Table


@dataclass(frozen=True)
class Evaluation:
    """`value` is -inf outside the support. `information` is a guess at the curvature, if it was asked for."""

    value: float = -math.inf
    log_likelihood: float = -math.inf
    standard_error: float = 0.0
    gradient: Floats = field(default_factory=lambda: np.zeros(0))
    information: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def of(cls, total: float, gradient: Floats, information: Floats, error: float = 0.0) -> "Evaluation":
        if not math.isfinite(total + gradient.sum() + information.sum()):
            return cls()
        return cls(total, total, error, gradient, information)

    @classmethod
    def of_scores(cls, total: float, scores: Floats, weights: Floats, error: float = 0.0) -> "Evaluation":
        """`scores` has a row for each direction, and a column for each of the `weights`."""
        with np.errstate(all="ignore"):
            return cls.of(total, scores @ weights, (scores * weights) @ scores.T, error)


class Sampling(NamedTuple):
    """How a BFFG estimate is to be made."""

    paths: int
    seed: int
    proposal: Pieces | None = None
    threads: int | None = None
    executor: Executor | None = None
    may_pool: bool = False


@dataclass(frozen=True)
class Estimate:
    total: float
    standard_error: float
    # For each entry, means over its loci.
    log_probabilities: Floats
    ess: Floats
    scores: Floats
    # Why the estimate may not be trustworthy.
    doubts: list[str]


class Study(ABC):
    """Independent entries, each of which stands for `counts` loci or subjects."""

    structure: Structure
    counts: Floats
    # Theta is not read past this time.
    until: float
    can_be_sampled: bool

    @abstractmethod
    def exact(self, table: Table, budget: int) -> Floats:
        """The log-probability of each entry."""

    @abstractmethod
    def evaluate(self, table: Table, watch: Callable[[], None] | None = None) -> Evaluation:
        """The exact log-likelihood, with derivatives in the table's directions. `watch` may raise to stop."""

    @abstractmethod
    def sample(self, table: Table, how: Sampling) -> Estimate: ...

    @abstractmethod
    def sampling_work(self, paths: int) -> float:
        """About what BFFG would cost, in the exact solver's operations."""

    @abstractmethod
    def compare(self, table: Table, how: Sampling | None) -> Comparison:
        """What was observed beside what theta expects, by sampling if `how` says so."""

    def tally(self) -> Iterator[tuple[Hashable, float]]:
        """The absorbing vertices that loci were seen to end in, each with their number."""
        return iter(())

    def describe(self) -> str:
        return f"{self.counts.sum():,.10g} observations"

    def name(self, entry: int) -> str:
        return f"observation {entry}"
