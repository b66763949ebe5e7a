"""`most_probable` and its result."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from boundwise._extras import require
from boundwise._native import partition
from boundwise._results import Result
from boundwise.graphical import _trace
from boundwise.graphical._arrays import as_list
from boundwise.graphical._evidence import Evidence, resolve
from boundwise.graphical._model import Model
from boundwise.graphical._question import check_model, shared_options, workers_of
from boundwise.graphical._schedule import Decision, Scheduled, checked_decisions

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from matplotlib.axes import Axes

# As the engine gives it: the bounds, the trace, and the states of the maximised variables.
_Maximum = tuple[_trace.Bounds, NDArray[np.float64], list[int] | None]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class MostProbable(Result, Scheduled):
    """The best assignment found, with bounds on how much better the best one can be.

    The mass of an assignment is the product of the factors, summed over any variables that are not
    maximised. It is not normalised: subtract ln Z for a log-probability given the evidence.

    Attributes:
        assignment: {variable: state}, by name where the model has names. It is None until one with a
            mass above zero has been found.
        lower: A lower bound on the logarithm of the mass of `assignment`. If all variables are maximised,
            it is that logarithm itself.
        upper: An upper bound on the logarithm of any assignment's mass. If all variables are maximised, both
            bounds are certain. Otherwise they hold together with probability at least `confidence`.
        estimate: The same as `lower`.
        certain: A pair (lower, upper) that always holds for the best assignment.
        exact: Whether `assignment` is proved to be a best one, and its mass is known up to rounding.
        stopped: Why the run ended: "exact", "tolerance", "time", "callback", "interrupt", or "memory" if
            the system refused more. A callback sees "running".
        seed: The seed that was used, also when none was given.
        trace: A record array of the bounds over time, thinned in a long run.
    """

    assignment: dict[Any, Any] | None
    lower: float
    upper: float
    estimate: float = dataclasses.field(repr=False)
    certain: tuple[float, float] = dataclasses.field(repr=False)
    confidence: float = dataclasses.field(repr=False)
    exact: bool
    seconds: float
    stopped: str
    seed: int = dataclasses.field(repr=False)
    trace: np.recarray[Any, Any] = dataclasses.field(repr=False)
    _decisions: tuple[Decision, ...] = ()

    @property
    def width(self) -> float:
        """`upper - lower`, and 0 where both are -inf."""
        return 0.0 if self.lower == self.upper else self.upper - self.lower

    def _is_sampled(self) -> bool:
        return (self.lower, self.upper) != self.certain

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each variable of the assignment, and the column `state`."""
        pandas = require("pandas", extra="pandas", purpose="to_frame()")
        return pandas.Series(self.assignment or {}, name="state").rename_axis("variable").to_frame()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the bounds over time, on `ax` or in a new figure. Needs the `plot` extra.

        Distances from the final value are on a log scale, so early and late bounds can both be seen.
        """
        confidence = self.confidence if self._is_sampled() else None
        return _trace.draw(self.trace, ax, label="ln mass", line="best assignment", confidence=confidence)


def most_probable(
    model: Model,
    evidence: Evidence | None = None,
    *,
    variables: Iterable[int | str] | None = None,
    time: float | None = 10.0,
    memory: int | str = "1GB",
    tolerance: float = 0.01,
    confidence: float = 0.95,
    seed: int | None = None,
    threads: int | None = None,
    executor: "Executor | None" = None,
    callback: Callable[[MostProbable], object] | None = None,
) -> MostProbable:
    """Finds the most probable assignment that fits the evidence, and bounds how far from the best it is.

    The run ends at the first limit that it reaches, or on Ctrl-C, and the bounds are valid either way.

    Args:
        model: From `bw.load` or `bw.Model`.
        evidence: From each observed variable to a state, a set of states, or a likelihood for each state.
        variables: The variables to maximise, with the others summed out (marginal MAP). By default all
            are maximised (MPE), and the assignment includes the observed ones.
        time: Seconds for everything, or None for no limit.
        memory: Bytes, or a size such as "500MB", on top of the interpreter and the model.
        tolerance: Stop once `upper - lower` is at most this.
        confidence: The probability that `lower` and `upper` hold together. It matters only where
            variables are summed out and the sum is too hard to be exact.
        seed: Picks the random numbers of the search.
        threads: By default `RAYON_NUM_THREADS` or `OMP_NUM_THREADS` if set, and otherwise one for each core.
        executor: Workers in other processes or on other machines, such as a Dask client, which help this one.
        callback: Called with the result so far whenever it changes. It returns True to stop the run.

    Raises:
        ModelError: An option is not valid.
        EvidenceError: A variable or the evidence does not fit the model. Impossible evidence is no error:
            the assignment is None, and both bounds are -inf.
    """
    check_model(model)
    options = shared_options(time, memory, tolerance, confidence, seed, threads, callback)
    maximised: Sequence[int] = range(len(model.variables))
    if variables is not None:
        maximised = list(dict.fromkeys(map(model._variable, as_list("variables", variables))))
    findings = resolve(model, evidence)

    def result(found: _Maximum, stopped: str, decisions: tuple[Decision, ...] = ()) -> MostProbable:
        (seconds, lower, upper, _, certain_lower, certain_upper, _), rows, states = found
        trace = _trace.as_records(rows)
        trace.estimate = trace.lower
        return MostProbable(
            assignment=None if states is None else _named(model, maximised, states),
            lower=lower,
            upper=upper,
            estimate=lower,
            certain=(certain_lower, certain_upper),
            confidence=options["confidence"],
            exact=stopped == "exact",
            seconds=seconds,
            stopped=stopped,
            seed=options["seed"],
            trace=trace,
            _decisions=decisions,
        )

    report = None if callback is None else lambda found: bool(callback(result(found, "running")))
    with workers_of(executor) as workers:
        found, stopped, log = partition.maximise(model._native, findings, maximised, options, report, workers)
    return result(found, stopped, checked_decisions(log, options["memory"]))


def _named(model: Model, variables: Sequence[int], states: list[int]) -> dict[Any, Any]:
    names = map(model.variables.__getitem__, variables)
    if not variables or isinstance(model._states(variables[0])[0], int):
        return dict(zip(names, states, strict=True))
    return {name: model._states(v)[state] for name, v, state in zip(names, variables, states, strict=True)}
