"""The result of `Engine.batch`."""

import dataclasses
import functools
import itertools
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boundwise import _options
from boundwise._extras import require
from boundwise._native.engine import STOPS
from boundwise._results import Result, html_table, plain
from boundwise._text import counted, listed, quoted
from boundwise.errors import EvidenceError
from boundwise.graphical._model import Model

Array = NDArray[np.float64]
# As the engine fills them: estimate, lower and upper; ln Z with its bounds; and why each case stopped.
Answers = tuple[Array, Array, Array, Array, NDArray[np.uint8]]

_STOP_NAMES = np.array(["", *STOPS], dtype=object)
_TABLES = ("estimate", "lower", "upper")


class _NotInBatchError(EvidenceError, KeyError):
    """A `KeyError` as well, which is what the methods of a mapping look for."""

    __str__ = EvidenceError.__str__


class ByVariable(Mapping[Any, "np.ma.MaskedArray[Any, Any]"]):
    """For each variable an array of (cases, states), in which the rows of impossible cases are masked."""

    def __init__(
        self, values: Array, places: dict[Hashable, slice], impossible: NDArray[np.bool_] | None
    ) -> None:
        self._values, self._places, self._impossible = values, places, impossible

    def __getitem__(self, variable: Any) -> "np.ma.MaskedArray[Any, Any]":
        if variable not in self._places:
            raise _NotInBatchError(
                f"the batch has no variable {quoted(variable)}; it has {listed(list(self))}"
            )
        return self._masked(self._values[:, self._places[variable]])

    def _masked(self, values: Array) -> "np.ma.MaskedArray[Any, Any]":
        if self._impossible is None:
            return np.ma.MaskedArray(values)
        return np.ma.MaskedArray(values, np.broadcast_to(self._impossible[:, None], values.shape))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __repr__(self) -> str:
        return f"<an array of ({len(self._values):,}, states) for each of {len(self):,} variables>"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Batch(Result):
    """The marginals of many cases. Each array has a row for each case, in the order given.

    Attributes:
        estimate: For each variable, an array with a row for each case and a column for each state. The rows
            of an impossible case are masked.
        lower: The lower bounds, in the same form.
        upper: The upper bounds. In an exact case both bounds are certain. In any other, those of one
            variable hold together with probability at least `confidence`.
        states: The names of each variable's states.
        log_evidence: ln Z under each case, as `log_partition` gives it. In a Bayesian network that is
            ln P(case). It is -inf for an impossible case.
        log_evidence_lower: Its lower bound.
        log_evidence_upper: Its upper bound.
        exact: Whether a case's marginals and `log_evidence` are all known up to rounding.
        seed: The seed that was used, also when none was given.
    """

    estimate: ByVariable
    lower: ByVariable
    upper: ByVariable
    states: dict[Any, tuple[str, ...] | tuple[int, ...]]
    log_evidence: Array
    log_evidence_lower: Array
    log_evidence_upper: Array
    exact: NDArray[np.bool_]
    confidence: float
    seconds: float
    seed: int
    _stops: NDArray[np.uint8]
    _index: Any

    @functools.cached_property
    def stopped(self) -> NDArray[np.object_]:
        """Why the work on each case ended.

        That is "exact", "impossible", "tolerance", "time", "converged", "memory" or "interrupt".
        """
        return _STOP_NAMES[self._stops]

    def __len__(self) -> int:
        return len(self.exact)

    def to_frame(self, values: str = "estimate") -> Any:
        """A pandas DataFrame with the index of the cases, and a column for each (variable, state).

        `values` is "estimate", "lower" or "upper". The row of an impossible case is NaN.
        """
        pandas = require("pandas", extra="pandas", purpose="to_frame()")
        table: ByVariable = getattr(self, _options.choice("values", values, _TABLES))
        pairs = [(variable, state) for variable, states in self.states.items() for state in states]
        # The levels keep the model's order, so that looking up a variable needs no sorting.
        levels = [
            {name: at for at, name in enumerate(dict.fromkeys(pair[side] for pair in pairs))}
            for side in (0, 1)
        ]
        codes = [[levels[side][pair[side]] for pair in pairs] for side in (0, 1)]
        columns = pandas.MultiIndex(list(map(list, levels)), codes, names=["variable", "state"])
        cells = table._masked(table._values).filled(np.nan)
        return pandas.DataFrame(cells, self._index, columns, copy=table._impossible is None)

    def to_dict(self) -> dict[str, Any]:
        """The fields as strict JSON data. A masked entry is None, and infinities are "inf" and "-inf"."""
        data = {name: plain(value) for name, value in self._public(shown_only=False) if name not in _TABLES}
        tables = {
            name: {str(key): rows.tolist() for key, rows in getattr(self, name).items()} for name in _TABLES
        }
        labels = {} if self._index is None else {"index": plain(list(self._index))}
        return tables | data | {"stopped": self.stopped.tolist()} | labels

    def _summary(self) -> str:
        counts = np.bincount(self._stops, minlength=len(_STOP_NAMES)).tolist()
        words = {"exact": "exact", "impossible": "impossible"}
        endings = [
            f"{count:,} {words.get(name, f'stopped by {name}')}"
            for name, count in zip(_STOP_NAMES, counts, strict=True)
            if count
        ]
        size = f"{counted(len(self), 'case')} of {counted(len(self.states), 'variable')}"
        return ", ".join([size, *endings])

    def __repr__(self) -> str:
        return f"<Batch: {self._summary()}>"

    def _repr_html_(self) -> str:
        names = (f"{variable}={state}" for variable, states in self.states.items() for state in states)
        header = list(itertools.islice(names, 8))
        labels = range(len(self)) if self._index is None else self._index
        cells = zip(labels, self.log_evidence, self.estimate._values[:, : len(header)], strict=True)
        rows = ((str(label), log, *(row if log > -np.inf else [""] * len(row))) for label, log, row in cells)
        return html_table(self._summary(), rows, ("case", "log_evidence", *header))


def from_engine(
    model: Model, queries: list[int], answers: Answers, index: Any, options: dict[str, Any], seconds: float
) -> Batch:
    states = {model._name(query): model._states(query) for query in queries}
    ends = itertools.pairwise(itertools.accumulate(map(len, states.values()), initial=0))
    places: dict[Hashable, slice] = {name: slice(*pair) for name, pair in zip(states, ends, strict=True)}
    estimate, lower, upper, logs, stops = answers
    impossible = stops == 1 + STOPS.index("impossible")
    for array in answers:
        array.setflags(write=False)
    mask = impossible if impossible.any() else None
    return Batch(
        estimate=ByVariable(estimate, places, mask),
        lower=ByVariable(lower, places, mask),
        upper=ByVariable(upper, places, mask),
        states=states,
        log_evidence=logs[:, 0],
        log_evidence_lower=logs[:, 1],
        log_evidence_upper=logs[:, 2],
        exact=impossible | (stops == 1 + STOPS.index("exact")),
        confidence=options["confidence"],
        seconds=seconds,
        seed=options["seed"],
        _stops=stops,
        _index=index,
    )
