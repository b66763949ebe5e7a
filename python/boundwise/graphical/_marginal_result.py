"""The results of `marginal` and `marginals`."""

import dataclasses
import functools
import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from boundwise._extras import require
from boundwise._native.marginals import NativeAnswers
from boundwise._on_demand import OnDemand
from boundwise._results import Result, brief, html_table, plain
from boundwise._text import for_terminal, quoted
from boundwise.graphical import _marginal_plot, _probability
from boundwise.graphical._explanation import Explanation
from boundwise.graphical._names import state_index
from boundwise.graphical._proof import Names, Proof, ProofSource
from boundwise.graphical._schedule import Decision, Scheduled, checked_decisions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Array = NDArray[np.float64]
# As the engine gives it: the trace, whose last row is the answer; the method; why it stopped; the proof.
Answer = tuple[Array, str, str, ProofSource | None]

_COUNTS = ("seconds", "steps", "factors_used")
_VECTORS = ("lower", "upper", "estimate", "certain_lower", "certain_upper")
_COLUMNS = ("state", "estimate", "lower", "upper")
_MOST_IN_REPR = 8


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Marginal(Result, Scheduled):
    """Bounds on P(variable | evidence). Each array has one entry for each of `states`.

    `marginal[state]` is the estimate for one state.

    Attributes:
        lower: The lower end of each state's interval.
        upper: The upper ends. All intervals hold together with probability at least `confidence`. They are
            the certain bounds unless samples were drawn.
        estimate: The best guess: a distribution inside the intervals.
        certain: A pair (lower, upper) that always holds.
        exact: Whether the marginal is known up to rounding.
        method: The last method that narrowed the bounds.
        factors_used: How many factors the bounds rest on.
        steps: How many variables belief propagation expanded.
        stopped: Why the run ended: "exact", "tolerance", "time", "steps", "callback", "interrupt", or
            "converged" if the method can do no more within the memory budget. A callback sees "running".
        seed: The seed that was used, also when none was given.
    """

    variable: Hashable
    states: tuple[str, ...] | tuple[int, ...]
    lower: Array
    upper: Array
    estimate: Array
    certain: tuple[Array, Array] = dataclasses.field(repr=False)
    confidence: float = dataclasses.field(repr=False)
    exact: bool
    method: str
    factors_used: int
    steps: int = dataclasses.field(repr=False)
    seconds: float = dataclasses.field(repr=False)
    stopped: str
    seed: int = dataclasses.field(repr=False)
    _rows: Array
    _proof: Proof | None
    _decisions: tuple[Decision, ...] = ()

    @functools.cached_property
    def trace(self) -> "np.recarray[Any, Any]":
        """The bounds over time, thinned in a long run, as a record array.

        Its fields are `seconds`, `steps` and `factors_used`, and with one entry for each state `lower`,
        `upper`, `estimate`, `certain_lower` and `certain_upper`.
        """
        vectors = [(name, np.float64, (len(self.states),)) for name in _VECTORS]
        rows = self._rows.reshape(-1).view([*((name, np.float64) for name in _COUNTS), *vectors])
        counts = zip(_COUNTS, (np.float64, np.int64, np.int64), strict=True)
        return rows.astype([*counts, *vectors]).view(np.recarray)

    def __getitem__(self, state: object) -> float:
        """The estimate for one state, given by name or by index."""
        names = [each for each in self.states if isinstance(each, str)] or None
        owner = (
            quoted(self.variable) if isinstance(self.variable, str) else f"variable {quoted(self.variable)}"
        )
        return float(self.estimate[state_index(owner, state, names, len(self.states))])

    # Otherwise Python would iterate by trying 0, 1, 2 and so on as states.
    __iter__ = None

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each state, and the columns `estimate`, `lower` and `upper`."""
        pandas = require("pandas", extra="pandas", purpose="to_frame()")
        columns = {name: getattr(self, name) for name in _COLUMNS[1:]}
        return pandas.DataFrame(columns, pandas.Index(self.states, name="state"))

    def explain(self) -> Explanation:
        """The tree of messages behind the bounds, to print or to convert with `to_dict()` or `to_dot()`.

        Only belief propagation makes a tree. If it is empty, ask again with `method="aebp"`.
        """
        nodes, omitted = ([], 0) if self._proof is None else self._proof.named
        lower, upper = self.lower.tolist(), self.upper.tolist()
        return Explanation(self.variable, self.states, lower, upper, self.method, omitted, nodes)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws each state's estimate and interval, on `ax` or in a new figure. Needs the `plot` extra."""
        return _marginal_plot.draw([self], ax)

    def to_dict(self) -> dict[str, Any]:
        """The fields and the trace as strict JSON data."""
        return super().to_dict() | {"trace": plain(self.trace)}

    def _is_sampled(self) -> bool:
        return [self.lower.tolist(), self.upper.tolist()] != [end.tolist() for end in self.certain]

    def _basis(self) -> str:
        """How sure the intervals are, in a few words."""
        if self.exact:
            return "exact"
        return f"{100 * self.confidence:g}% confidence" if self._is_sampled() else "certain bounds"

    def _table(self) -> Iterator[Sequence[str]]:
        """State, estimate, lower and upper as text."""
        columns = self.estimate.tolist(), self.lower.tolist(), self.upper.tolist()
        for state, estimate, lower, upper in zip(self.states, *columns, strict=True):
            yield for_terminal(state), _probability.nearest(estimate), *_probability.ends(lower, upper)

    def _repr_html_(self) -> str:
        return html_table(f"{self.variable}: {self._basis()}", self._table(), _COLUMNS)


class Marginals(OnDemand[Marginal], Scheduled):
    """A dict from each variable's name, or its index if it has none, to its `Marginal`.

    Each is made when it is first used, so a model of a million variables costs no million objects.
    """

    # The engine's answers, for those who need a few numbers of every variable.
    _answers: NativeAnswers

    def __repr__(self) -> str:
        def line(key: Hashable, result: Marginal) -> str:
            ends = "" if result.exact else f" within {float(np.max(result.upper - result.lower)):.2g}"
            return f"{quoted(key)}: {brief(result.estimate.tolist())}{ends}"

        shown = list(itertools.starmap(line, itertools.islice(self.items(), _MOST_IN_REPR)))
        more = [f"... {len(self) - _MOST_IN_REPR:,} more"] * (len(self) > _MOST_IN_REPR)
        return "Marginals({" + ", ".join([*shown, *more]) + "})"

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        """IPython would otherwise print this as the dict that it is, whole."""
        printer.text(repr(self))

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each (variable, state), and `estimate`, `lower` and `upper`."""
        pandas = require("pandas", extra="pandas", purpose="to_frame()")
        rows = [
            (variable, *cells)
            for variable, each in self._passing_items()
            for cells in zip(
                each.states, each.estimate.tolist(), each.lower.tolist(), each.upper.tolist(), strict=True
            )
        ]
        return pandas.DataFrame(rows, columns=["variable", *_COLUMNS]).set_index(["variable", "state"])

    def to_dict(self) -> dict[str, Any]:
        """Each marginal's `to_dict()` under its variable's name."""
        return {str(variable): result.to_dict() for variable, result in self.items()}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the estimates and intervals. Of very many variables, it draws only the first ones."""
        return _marginal_plot.draw(self.values(), ax)

    def _repr_html_(self) -> str:
        rows = (
            (str(variable), *row, result._basis())
            for variable, result in self.items()
            for row in result._table()
        )
        return html_table(f"Marginals of {len(self):,} variables", rows, ("variable", *_COLUMNS, ""))


def all_from_engine(
    keys: Iterable[Hashable],
    variables: Sequence[int],
    answers: NativeAnswers,
    names: Names,
    options: dict[str, Any],
    later: ProofSource | None = None,
) -> Marginals:
    """`keys` has the name of each of the `variables`, which are in the order of the answers.

    `later` is the proof for an answer that has none.
    """
    decisions = checked_decisions(answers.log(), options["memory"])

    def make(at: int) -> Marginal:
        rows, method, stopped, proof = answers.get(at)
        return from_engine(variables[at], (rows, method, stopped, proof or later), names, options, decisions)

    results = Marginals._made_by(keys, make)
    results._answers, results._decisions = answers, decisions
    return results


def from_engine(
    variable: int, answer: Answer, names: Names, options: dict[str, Any], decisions: tuple[Decision, ...] = ()
) -> Marginal:
    rows, method, stopped, proof = answer
    rows.setflags(write=False)
    seconds, steps, factors = rows[-1, : len(_COUNTS)].tolist()
    vectors = rows[-1, len(_COUNTS) :].reshape(len(_VECTORS), -1)
    return Marginal(
        variable=names.name(variable),
        states=names.states(variable),
        lower=vectors[0],
        upper=vectors[1],
        estimate=vectors[2],
        certain=(vectors[3], vectors[4]),
        confidence=options["confidence"],
        exact=stopped == "exact",
        method=method,
        factors_used=int(factors),
        steps=int(steps),
        seconds=seconds,
        stopped=stopped,
        seed=options["seed"],
        _rows=rows,
        _proof=None if proof is None else Proof(proof, names),
        _decisions=decisions,
    )
