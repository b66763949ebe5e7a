"""`log_partition`: checks the options, runs the engine, and wraps what it reports."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from boundwise import _options, _progress
from boundwise._native import partition
from boundwise.errors import ModelError
from boundwise.graphical._evidence import Evidence, resolve
from boundwise.graphical._model import Model
from boundwise.graphical._partition_result import LogPartition, from_engine
from boundwise.graphical._question import check_model, shared_options, workers_of
from boundwise.graphical._schedule import checked_decisions
from boundwise.graphical._trace import Bounds

if TYPE_CHECKING:
    from concurrent.futures import Executor

METHODS = ("auto", "exact", "wmb", "search", "sampling", "two-stage", "dis")
INTERVALS = ("anytime", "bernstein")


def log_partition(
    model: Model,
    evidence: Evidence | None = None,
    *,
    method: str = "auto",
    time: float | None = 10.0,
    memory: int | str = "1GB",
    samples: int | None = None,
    tolerance: float = 0.01,
    confidence: float = 0.95,
    interval: str = "anytime",
    ibound: int | None = None,
    presolve: bool = True,
    expansions_per_sample: int = 10,
    seed: int | None = None,
    threads: int | None = None,
    executor: "Executor | None" = None,
    callback: Callable[[LogPartition], object] | None = None,
) -> LogPartition:
    """Bounds ln Z, the log of the model's total mass over the assignments that fit the evidence.

    The run ends at the first limit that it reaches, or on Ctrl-C, and the bounds are valid either way.

    Args:
        model: From `bw.load` or `bw.Model`.
        evidence: From each observed variable to a state, a set of states, or a likelihood for each state.
        method: "auto" is exact where that is affordable, and otherwise lets many solvers take turns. The
            others are for comparing algorithms: "exact" elimination, weighted mini-buckets ("wmb"), AND/OR
            "search", importance "sampling", search and then sampling ("two-stage"), or both in turn ("dis").
        time: Seconds for everything, or None for no limit.
        memory: Bytes, or a size such as "500MB", on top of the interpreter and the model.
        samples: The most samples to draw.
        tolerance: Stop once `upper - lower` is at most this.
        confidence: The probability that `lower` and `upper` hold together.
        interval: "anytime" is valid whenever the run stops. "bernstein" is valid only for a number of
            samples fixed in advance.
        ibound: A limit on the variables of a mini-bucket. By default only memory and time limit them.
        presolve: Whether to simplify the model first, in ways that do not change Z.
        expansions_per_sample: Search steps for each sample in "dis".
        seed: With the same `samples`, the same seed gives the same bounds on any number of threads.
        threads: By default `RAYON_NUM_THREADS` or `OMP_NUM_THREADS` if set, and otherwise one for each core.
        executor: Workers in other processes or on other machines, such as a Dask client, which help this one.
            They serve the methods "auto" and "sampling".
        callback: Called with the result so far whenever it changes. It returns True to stop the run.

    Raises:
        ModelError: An option is not valid.
        EvidenceError: The evidence does not fit the model. Impossible evidence is no error: ln Z is -inf.
        LimitError: "exact" needs more than `memory`.
    """
    check_model(model)
    options = checked(
        method=method, time=time, memory=memory, samples=samples, tolerance=tolerance, confidence=confidence,
        interval=interval, ibound=ibound, presolve=presolve, expansions_per_sample=expansions_per_sample,
        seed=seed, threads=threads, callback=callback,
    )  # fmt: skip
    findings = resolve(model, evidence)
    with (
        workers_of(executor, options["method"], "sampling") as workers,
        reporting(options, callback) as report,
    ):
        bounds, stopped, trace, log = partition.solve(model._native, findings, options, report, workers)
    decisions = checked_decisions(log, options["memory"])
    return from_engine(
        bounds, stopped, trace, decisions, confidence=options["confidence"], seed=options["seed"]
    )


def checked(
    method: object,
    samples: object,
    interval: object,
    ibound: object,
    presolve: object,
    expansions_per_sample: object,
    **shared: object,
) -> dict[str, Any]:
    if not isinstance(presolve, bool | np.bool_):
        raise ModelError(f"presolve must be True or False, not {presolve!r}")
    return {
        "method": _options.choice("method", method, METHODS),
        **shared_options(**shared),
        "samples": None if samples is None else _options.count("samples", samples, least=0),
        "interval": _options.choice("interval", interval, INTERVALS),
        "ibound": None if ibound is None else _options.count("ibound", ibound),
        "presolve": bool(presolve),
        "expansions_per_sample": _options.count("expansions_per_sample", expansions_per_sample, least=0),
    }


@contextmanager
def reporting(
    options: dict[str, Any], callback: Callable[[LogPartition], object] | None
) -> Iterator[Callable[[Bounds, NDArray[np.float64]], bool] | None]:
    """What the engine calls with its bounds, or None if no callback or notebook wants them."""
    result = partial(from_engine, confidence=options["confidence"], seed=options["seed"])
    with _progress.waiting("ln Z", options["time"]) as bar:

        def report(bounds: Bounds, trace: NDArray[np.float64]) -> bool:
            if bar is not None:
                bar.note = f"about {bounds[3]:.6g}, in an interval {bounds[2] - bounds[1]:.2g} wide"
            return callback is not None and bool(callback(result(bounds, "running", trace)))

        yield None if callback is None and bar is None else report
