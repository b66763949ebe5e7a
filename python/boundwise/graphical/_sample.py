"""`sample` and its result."""

import dataclasses
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boundwise import _options, _progress
from boundwise._extras import require
from boundwise._native import engine as _native
from boundwise._results import Result
from boundwise._warnings import warn
from boundwise.graphical import _room
from boundwise.graphical._evidence import Evidence, blaming_the_model, resolve
from boundwise.graphical._model import Model
from boundwise.graphical._question import check_model


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Samples(Result):
    """Draws of all variables, given the evidence.

    Attributes:
        states: An int32 array of (count, variables) with the index of each variable's state.
        exact: Whether the rows are independent draws from the posterior. All `log_weights` are then 0.
        log_weights: The logarithm of the weight with which each row counts. The mean weight is one. A row
            with the weight zero only fills a place for which no draw was found in time.
        effective_count: About how many exact draws the rows are worth: (Σ w)² / Σ w². It can be far too
            high where it is small, since the heaviest draws may not have been met.
        variables: The variable of each column.
        seed: The seed that was used, also when none was given.
    """

    states: NDArray[np.int32]
    exact: bool
    log_weights: NDArray[np.float64] = dataclasses.field(repr=False)
    effective_count: float
    variables: tuple[str, ...] | tuple[int, ...] = dataclasses.field(repr=False)
    seconds: float
    seed: int = dataclasses.field(repr=False)
    _state_names: list[list[str]] | None

    def __len__(self) -> int:
        return len(self.states)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a column for each variable, of the states' names if they have any.

        Draws that are not exact have one more column, `log_weight`.
        """
        pandas = require("pandas", extra="pandas", purpose="to_frame()")
        if self._state_names is None:
            frame = pandas.DataFrame(self.states, columns=list(self.variables), copy=True)
        else:
            columns = zip(self.variables, self.states.T, self._state_names, strict=True)
            frame = pandas.DataFrame(
                {key: pandas.Categorical.from_codes(*column) for key, *column in columns}
            )
        if self.exact:
            return frame
        return pandas.concat([frame, pandas.Series(self.log_weights, name="log_weight")], axis=1)


def sample(
    model: Model,
    count: int,
    evidence: Evidence | None = None,
    *,
    time: float | None = 10.0,
    memory: int | str = "1GB",
    seed: int | None = None,
    threads: int | None = None,
) -> Samples:
    """Draws `count` assignments of all variables from the posterior.

    The draws are exact and independent where that is affordable. Otherwise they have weights, `exact` is
    False, and there is a warning.

    Args:
        model: From `bw.load` or `bw.Model`.
        count: The number of draws.
        evidence: From each observed variable to a state, a set of states, or a likelihood for each state.
        time: The seconds that may go into making the draws exact, or their weights even. Writing out the
            draws comes on top. None allows the work of about 100 seconds.
        memory: Bytes, or a size such as "500MB", on top of the interpreter, the model and the draws.
        seed: The same seed gives the same draws on any number of threads, unless the time runs out.
        threads: By default `RAYON_NUM_THREADS` or `OMP_NUM_THREADS` if set, and otherwise one for each core.

    Raises:
        EvidenceError: The evidence does not fit the model.
        ImpossibleEvidenceError: The evidence was found to have probability zero, or the model Z = 0.
        LimitError: No assignment with mass was drawn in time.
    """
    return solve(model, count, evidence, checked(time, memory, seed, threads))


def checked(time: object, memory: object, seed: object, threads: object) -> dict[str, Any]:
    return {
        "time": _options.seconds(time),
        "memory": _options.memory_bytes(memory),
        "seed": _options.seed(seed),
        "threads": _options.threads(threads),
    }


def solve(
    model: Model,
    count: int,
    evidence: Evidence | None,
    options: dict[str, Any],
    plans: _native.NativePlans | None = None,
) -> Samples:
    check_model(model)
    count, findings, start = _options.count("count", count, least=0), resolve(model, evidence), perf_counter()
    states, logs = _room.zeros((count, model._native.variable_count()), np.int32), _room.zeros((count,))
    done = _native.Counter()
    with blaming_the_model(model, findings), _progress.progress("draws", count, done.read):
        exact = _native.sample(model._native, findings, options, (states, logs), done, plans)
    effective = float(count)
    if not exact:
        logs -= logs.max()
        weights = np.exp(logs)
        logs -= np.log(weights.mean())
        effective = float(weights.sum() ** 2 / np.square(weights).sum())
        warn(
            f"exact draws would take too long, so these count only with their log_weights; the {count:,} are "
            f"worth about {effective:,.0f} exact ones, and more time or memory would raise that"
        )
    _room.check_budget(model, options)
    names = model._native.all_state_names()
    return Samples(
        states, exact, logs, effective, model.variables, perf_counter() - start, options["seed"], names
    )
