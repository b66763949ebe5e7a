"""`marginal` and `marginals`: check the options, run the engine, and wrap what it reports."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from boundwise import _options, _progress
from boundwise._native import marginals as _native
from boundwise._native.engine import NativePlans
from boundwise.errors import ModelError
from boundwise.graphical._arrays import as_list
from boundwise.graphical._evidence import Evidence, Finding, blaming_the_model, resolve
from boundwise.graphical._lazy import LazyModel, Reading
from boundwise.graphical._marginal_result import Marginal, Marginals, all_from_engine, from_engine
from boundwise.graphical._model import Model
from boundwise.graphical._question import check_model, shared_options, workers_of

if TYPE_CHECKING:
    from concurrent.futures import Executor

METHODS = ("auto", "aebp", "exact", "dis")
_EXPLAINED_STEPS = 200
_EXPLAINED_SECONDS = 0.5


def marginal(
    model: Model | LazyModel,
    variable: Hashable,
    evidence: Evidence | None = None,
    *,
    method: str = "auto",
    tolerance: float = 1e-3,
    relative_tolerance: float | None = None,
    time: float | None = 10.0,
    memory: int | str = "1GB",
    steps: int | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    threads: int | None = None,
    executor: "Executor | None" = None,
    callback: Callable[[Marginal], object] | None = None,
) -> Marginal:
    """Bounds P(variable | evidence) for each state of one variable.

    The run ends at the first limit that it reaches, or on Ctrl-C, and the bounds are valid either way.

    Args:
        model: From `bw.load`, `bw.Model` or `bw.LazyModel`.
        variable: A name or an index.
        evidence: From each observed variable to a state, a set of states, or a likelihood for each state.
        method: "aebp" (anytime exact belief propagation) reads only the factors near the variable, and
            assumes that the evidence is possible. "exact" is a junction tree. "dis" takes ratios of bounds
            on ln Z. "auto" is exact wherever that is cheap, and otherwise shares the work between them.
        tolerance: Stop once no state's interval is wider than this.
        relative_tolerance: If given, go on until each interval is also within this share of its lower end.
            Use it for small probabilities.
        time: Seconds for everything, or None for no limit.
        memory: Bytes, or a size such as "500MB", on top of the interpreter and the model.
        steps: The most variables that belief propagation expands, and the most samples that "dis" draws.
        confidence: The probability that `lower` and `upper` hold for all states together. It matters
            only where samples are drawn.
        seed: With the same `steps`, the same seed gives the same bounds on any number of threads.
        threads: By default `RAYON_NUM_THREADS` or `OMP_NUM_THREADS` if set, and otherwise one for each core.
        executor: Workers in other processes or on other machines, such as a Dask client, which help this one.
            They serve the method "auto".
        callback: Called with the result so far whenever it changes. It returns True to stop the run.

    Raises:
        ModelError: An option is not valid.
        EvidenceError: The variable or the evidence does not fit the model.
        ImpossibleEvidenceError: The evidence was found to have probability zero, or the model Z = 0.
        LimitError: "exact" needs more than `memory`.
    """
    options = checked(
        method, tolerance, relative_tolerance, time, memory, steps, confidence, seed, threads, callback
    )
    if isinstance(model, LazyModel):
        if executor is not None:
            raise ModelError("a LazyModel is read in this process, so it takes no executor")
        return _solve_lazy(model, variable, evidence, options, callback)
    check_model(model)
    return solve_one(model, variable, evidence, options, callback, executor=executor)


def marginals(
    model: Model,
    evidence: Evidence | None = None,
    *,
    variables: Iterable[int | str] | None = None,
    method: str = "auto",
    tolerance: float = 1e-3,
    relative_tolerance: float | None = None,
    time: float | None = 10.0,
    memory: int | str = "1GB",
    steps: int | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    threads: int | None = None,
    executor: "Executor | None" = None,
    callback: Callable[[Marginals], object] | None = None,
) -> Marginals:
    """Bounds many marginals at once, as a dict from each variable's name (or index) to its `Marginal`.

    `variables` are all by default, the observed ones included. The options are those of `marginal`: `time`
    and `memory` are for the whole call, and `tolerance`, `steps` and `confidence` for each variable.
    "auto" tries the junction tree first.
    """
    options = checked(
        method, tolerance, relative_tolerance, time, memory, steps, confidence, seed, threads, callback
    )
    if isinstance(model, LazyModel):
        raise ModelError("a LazyModel may be infinite, so ask bw.marginal for one variable at a time")
    check_model(model)
    return solve_many(model, variables, evidence, options, callback, executor=executor)


def solve_one(
    model: Model,
    variable: Hashable,
    evidence: Evidence | None,
    options: dict[str, Any],
    callback: Callable[[Marginal], object] | None,
    plans: NativePlans | None = None,
    executor: object = None,
) -> Marginal:
    watch = None if callback is None else lambda results: callback(results[0])
    return _solve(model, [0], [model._variable(variable)], evidence, options, watch, plans, executor)[0]


def solve_many(
    model: Model,
    variables: Iterable[int | str] | None,
    evidence: Evidence | None,
    options: dict[str, Any],
    callback: Callable[[Marginals], object] | None,
    plans: NativePlans | None = None,
    executor: object = None,
) -> Marginals:
    if variables is None:
        every = range(len(model.variables))
        return _solve(model, model.variables, every, evidence, options, callback, plans, executor)
    queries = list(dict.fromkeys(map(model._variable, as_list("variables", variables))))
    return _solve(
        model, list(map(model._name, queries)), queries, evidence, options, callback, plans, executor
    )


def checked(
    method: object,
    tolerance: object,
    relative_tolerance: object,
    time: object,
    memory: object,
    steps: object,
    confidence: object,
    seed: object,
    threads: object,
    callback: object,
) -> dict[str, Any]:
    return {
        "method": _options.choice("method", method, METHODS),
        "relative_tolerance": None
        if relative_tolerance is None
        else _options.non_negative("relative_tolerance", relative_tolerance),
        "steps": None if steps is None else _options.count("steps", steps, least=0),
        **shared_options(time, memory, tolerance, confidence, seed, threads, callback),
    }


class _ModelNames:
    """Looks up single names in a model, so that a query never lists all of them."""

    def __init__(self, model: Model, findings: Iterable[tuple[int, Finding]]) -> None:
        self._model = model
        self.findings = dict(findings)

    def name(self, variable: int) -> Hashable:
        return self._model._name(variable)

    def states(self, variable: int) -> tuple[str, ...] | tuple[int, ...]:
        return self._model._states(variable)

    def scope(self, factor: int) -> tuple[Sequence[int], bool]:
        return _native.scope_of(self._model._native, factor)

    def gate(self, factor: int) -> str | None:
        return (self._model._native.factor(factor) or ([], None))[1]


@dataclasses.dataclass
class _LaterProof:
    """Runs belief propagation when a variable that was solved without it is asked to explain itself."""

    model: Model
    queries: Sequence[int]
    findings: Sequence[tuple[int, Finding]]
    options: dict[str, Any]

    def nodes(self) -> tuple[list[Any], int]:
        options = self.options | {"method": "aebp", "steps": _EXPLAINED_STEPS, "time": _EXPLAINED_SECONDS}
        proof = _native.solve(self.model._native, self.queries, self.findings, options, None).get(0)[3]
        return ([], 0) if proof is None else proof.nodes()


def _solve(
    model: Model,
    keys: Sequence[Hashable],
    queries: Sequence[int],
    evidence: Evidence | None,
    options: dict[str, Any],
    watch: Callable[[Marginals], object] | None,
    plans: NativePlans | None,
    executor: object,
) -> Marginals:
    """The result of each of the `queries` under its key."""
    findings = resolve(model, evidence)
    names = _ModelNames(model, findings)

    is_single = options["method"] == "auto" and len(queries) == 1
    later = _LaterProof(model, queries, findings, options) if is_single else None

    def results(answers: _native.NativeAnswers) -> Marginals:
        return all_from_engine(keys, queries, answers, names, options, later)

    report = None if watch is None else lambda answers: bool(watch(results(answers)))
    with (
        workers_of(executor, options["method"]) as workers,
        blaming_the_model(model, findings),
        _progress.waiting("marginals", options["time"]),
    ):
        return results(_native.solve(model._native, queries, findings, options, report, plans, workers))


def _solve_lazy(
    model: LazyModel,
    variable: Hashable,
    evidence: Evidence | None,
    options: dict[str, Any],
    callback: Callable[[Marginal], object] | None,
) -> Marginal:
    if options["method"] not in ("auto", "aebp"):
        raise ModelError(f"besides 'auto', only method 'aebp' runs on a LazyModel, not {options['method']!r}")
    reading = Reading(model, variable, evidence)

    def result(answers: _native.NativeAnswers) -> Marginal:
        return from_engine(0, answers.get(0), reading, options)

    report = None if callback is None else lambda answers: bool(callback(result(answers)))
    states, finding = len(reading.states(0)), reading.findings.get(0)
    state = finding if isinstance(finding, int) else 0 if states == 1 else None
    with blaming_the_model(None, reading.findings):
        found = result(_native.solve_lazy(reading.reveal, states, state, options, report))
    reading.check_nothing_was_lost(options["time"], found.seconds, hurry=found.stopped == "interrupt")
    return found
