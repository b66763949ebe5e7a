"""Markov chains along a vector of classes. A chain never changes, and its rows sum to one."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundwise import _options, _plot
from boundwise._native import ensemble as _native
from boundwise._results import Result, html_table
from boundwise.ensemble import _arrays, _labels
from boundwise.ensemble._arrays import Floats
from boundwise.errors import EvidenceError, ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Wide enough for probabilities that were stored in single precision.
_ROW_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False, repr=False, init=False)
class MarkovChain(Result):
    """A first-order Markov chain over n sites with K classes.

    Attributes:
        initial: (K,), the distribution of site 0.
        transitions: (n - 1, K, K), where `[k, i, j]` is P(site k + 1 is j | site k is i).
    """

    initial: Floats
    transitions: Floats
    # (n, K, K), with `initial` in every row of the first matrix. The public arrays are views of it.
    _rows: Floats

    def __init__(self, initial: ArrayLike, transitions: ArrayLike) -> None:
        first = _arrays.of_classes("initial", initial)
        rest = _labels.by_class(
            "transitions", _arrays.of_classes("transitions", transitions), transitions, -2
        )
        if first.ndim != 1 or first.size == 0:
            raise ModelError(f"initial must have shape (classes,), not {first.shape}")
        classes = len(first)
        _arrays.check_classes(classes)
        if rest.shape == (0,):
            rest = rest.reshape(0, classes, classes)
        if rest.shape[1:] != (classes, classes):
            raise ModelError(
                f"transitions must have shape (sites - 1, {classes}, {classes}) "
                f"for the {classes} classes of initial, not {rest.shape}"
            )
        rows = np.empty((len(rest) + 1, classes, classes))
        rows[0], rows[1:] = _normalised("initial", first), _normalised("transitions", rest)
        self._hold(rows)

    def _hold(self, rows: Floats) -> None:
        _arrays.frozen(rows)
        vars(self).update(_rows=rows, initial=rows[0, 0], transitions=rows[1:])

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_rows, (self._rows, self.classes)

    @staticmethod
    def fit(
        members: ArrayLike, smoothing: float | Literal["auto"] = "auto", *, classes: int | None = None
    ) -> "MarkovChain":
        """Estimates a chain from an ensemble of shape (members, sites).

        Args:
            smoothing: The count added to every pair of neighbouring classes; 2 is the Beta(2, 2) prior
                of Loe and Tjelmeland. "auto" learns a prior from the ensemble.
            classes: The number of classes. The default is the largest among the members plus one, and at
                least 2.
        """
        if classes is not None:
            _arrays.check_classes(classes := _options.count("classes", classes))
        packed = _arrays.members(members, classes, axes=(2,)).packed
        classes = classes or max(2, int(packed.max()) + 1)
        _arrays.check_size("this chain", packed.shape[1], classes, classes)
        return _from_rows(_native.fit(packed, classes, _arrays.smoothing(smoothing)), classes)

    @property
    def sites(self) -> int:
        """The number of sites."""
        return len(self._rows)

    @property
    def classes(self) -> int:
        """The number of classes."""
        return len(self.initial)

    @cached_property
    def marginals(self) -> Floats:
        """The distribution of each site, as an array of (sites, classes)."""
        return _arrays.frozen(_native.marginals(self._rows).reshape(self.sites, self.classes))

    def condition(self, log_likelihood: ArrayLike) -> "MarkovChain":
        """The posterior, given ln P(observation | class) of shape (n, K).

        Raises:
            ImpossibleEvidenceError: The chain gives the observations probability zero.
        """
        logs = _arrays.log_table("log_likelihood", log_likelihood)
        _arrays.check_log_likelihood(logs)
        if logs.shape != (self.sites, self.classes):
            raise EvidenceError(
                f"log_likelihood has shape {logs.shape}; "
                f"the chain's sites and classes need {(self.sites, self.classes)}"
            )
        logs = _labels.in_order(logs, -2, _labels.of(log_likelihood, -2), None)
        return _from_rows(_native.condition(self._rows, logs), self.classes)

    def sample(
        self, size: int, seed: int | np.random.Generator | None = None, *, threads: int | None = None
    ) -> NDArray[np.int64]:
        """`size` independent members, of shape (size, n)."""
        size = _options.count("size", size, least=0)
        _arrays.check_size("this sample", size, self.sites)
        members = np.empty((size, self.sites), np.uint8)
        _native.sample(self._rows, members, _arrays.seed(seed), _options.threads(threads))
        return members.astype(np.int64)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the probability of each class along the sites."""
        from boundwise.ensemble._pictures import along_sites

        ax = _plot.axes(ax, size=(7.0, 3.0))
        along_sites(ax, {f"class {state}": line for state, line in enumerate(self.marginals.T)})
        ax.set_ylabel("probability")
        return ax

    def __repr__(self) -> str:
        return f"MarkovChain(sites={self.sites}, classes={self.classes})"

    def _repr_html_(self) -> str:
        rows = ((site, *row) for site, row in enumerate(self.marginals))
        return html_table(repr(self), rows, ["site", *(f"P({state})" for state in range(self.classes))])


def _from_rows(rows: Floats, classes: int) -> MarkovChain:
    chain = MarkovChain.__new__(MarkovChain)
    chain._hold(rows.reshape(-1, classes, classes))
    return chain


def _normalised(name: str, rows: Floats) -> Floats:
    if (wrong := ~((rows >= 0) & (rows <= 1 + _ROW_TOLERANCE))).any():
        index = _arrays.first_index(wrong)
        raise ModelError(f"{_arrays.entry(name, index)} is {rows[index]}; a probability is from 0 to 1")
    totals = np.asarray(np.einsum("...j->...", rows))
    if (wrong := abs(totals - 1) > _ROW_TOLERANCE).any():
        index = _arrays.first_index(wrong)
        raise ModelError(f"{_arrays.entry(name, index)} sums to {totals[index]:.9g}; a row must sum to one")
    return np.asarray(rows / totals[..., None])
