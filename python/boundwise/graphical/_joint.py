"""`joint` and `factor_marginals`: check the options, run the engine, and wrap what it reports."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from boundwise import _options, _progress
from boundwise._native import engine as _native
from boundwise._text import listed
from boundwise._warnings import warn
from boundwise.errors import EvidenceError, LimitError
from boundwise.graphical import _room
from boundwise.graphical._arrays import as_list
from boundwise.graphical._evidence import Evidence, blaming_the_model, resolve
from boundwise.graphical._joint_result import BoundedFloat, FactorMarginals, Joint
from boundwise.graphical._model import Model
from boundwise.graphical._question import check_model, shared_options

if TYPE_CHECKING:
    from boundwise._native.engine import _Found

_TRACE_ROW = np.dtype([("seconds", np.float64), ("width", np.float64)])
# The most that NumPy 1 allows.
_MOST_AXES = 32


def joint(
    model: Model,
    variables: Iterable[int | str],
    evidence: Evidence | None = None,
    *,
    tolerance: float = 1e-3,
    time: float | None = 10.0,
    memory: int | str = "1GB",
    steps: int | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    threads: int | None = None,
    callback: Callable[[Joint], object] | None = None,
) -> Joint:
    """Bounds P(variables | evidence), as an array with one axis for each variable, in the order given.

    The answer is exact where that is affordable. The options are those of `marginal`.

    Raises:
        EvidenceError: A variable is named twice, or it or the evidence does not fit the model.
        ImpossibleEvidenceError: The evidence was found to have probability zero, or the model Z = 0.
        LimitError: The array itself needs more than `memory`.
    """
    options = checked(tolerance, time, memory, steps, confidence, seed, threads, callback)
    return solve_joint(model, variables, evidence, options, callback)


def factor_marginals(
    model: Model,
    evidence: Evidence | None = None,
    *,
    tolerance: float = 1e-3,
    time: float | None = 10.0,
    memory: int | str = "1GB",
    steps: int | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    threads: int | None = None,
    callback: Callable[[FactorMarginals], object] | None = None,
) -> FactorMarginals:
    """Bounds the distribution of each factor's variables, and ln Z.

    These are the derivatives of ln Z in the logarithms of the tables' entries. Where that is affordable they
    are exact, from one elimination and one pass back through it. The options are those of `marginals`.

    Raises:
        EvidenceError: The evidence does not fit the model.
        ImpossibleEvidenceError: The evidence was found to have probability zero, or the model Z = 0.
    """
    options = checked(tolerance, time, memory, steps, confidence, seed, threads, callback)
    return solve_factors(model, evidence, options, callback)


def checked(
    tolerance: object,
    time: object,
    memory: object,
    steps: object,
    confidence: object,
    seed: object,
    threads: object,
    callback: object,
) -> dict[str, Any]:
    most = None if steps is None else _options.count("steps", steps, least=0)
    return {"steps": most, **shared_options(time, memory, tolerance, confidence, seed, threads, callback)}


def _arrays(found: "_Found") -> tuple[NDArray[np.float64], ...]:
    """Estimate, lower, upper, certain lower and certain upper."""
    arrays = (found[0], *(found[2] or found[1]), *found[1])
    for array in arrays:
        array.setflags(write=False)
    return arrays


def _shared_fields(found: "_Found", options: dict[str, Any]) -> dict[str, Any]:
    trace = found[5].view(_TRACE_ROW).view(np.recarray)
    fields = {"seconds": float(found[5][-2]), "stopped": found[4], "trace": trace}
    return fields | {"confidence": options["confidence"], "seed": options["seed"]}


def solve_joint(
    model: Model,
    variables: Iterable[int | str],
    evidence: Evidence | None,
    options: dict[str, Any],
    callback: Callable[[Joint], object] | None,
    plans: _native.NativePlans | None = None,
) -> Joint:
    check_model(model)
    if isinstance(variables, set | frozenset):
        raise EvidenceError("variables must be a list and not a set, since their order is that of the axes")
    scope = list(map(model._variable, as_list("variables", variables)))
    if len(scope) > _MOST_AXES:
        raise LimitError(f"a joint distribution has at most {_MOST_AXES} variables; draw samples for more")
    if twice := [variable for place, variable in enumerate(scope) if variable in scope[:place]]:
        raise EvidenceError(f"{model._describe(twice[0])} is among the variables twice")
    findings, states = resolve(model, evidence), tuple(map(model._states, scope))

    def result(found: "_Found") -> Joint:
        estimate, lower, upper, least, most = (
            each.reshape(list(map(len, states))) for each in _arrays(found)
        )
        names, fields = tuple(map(model._name, scope)), _shared_fields(found, options)
        return Joint(
            names, states, lower, upper, estimate, (least, most), exact=found[4] == "exact", **fields
        )

    report = None if callback is None else lambda found: bool(callback(result(found)))
    _room.check_budget(model, options)
    with blaming_the_model(model, findings), _progress.waiting("joint", options["time"]):
        return result(_native.joint(model._native, scope, findings, options, report, plans))


def solve_factors(
    model: Model,
    evidence: Evidence | None,
    options: dict[str, Any],
    callback: Callable[[FactorMarginals], object] | None,
    plans: _native.NativePlans | None = None,
) -> FactorMarginals:
    check_model(model)
    findings = resolve(model, evidence)

    def result(found: "_Found", shapes: list[NDArray[np.int32]]) -> FactorMarginals:
        assert found[3] is not None
        (_, lower, upper, estimate, *_), stopped = found[3]
        return FactorMarginals(
            log_partition=BoundedFloat(estimate, lower, upper, stopped == "exact"),
            exact=found[4] == stopped == "exact",
            _flat=_arrays(found),
            _shapes=(shapes[0], shapes[1]),
            **_shared_fields(found, options),
        )

    report = None if callback is None else lambda *so_far: bool(callback(result(*so_far)))
    with blaming_the_model(model, findings), _progress.waiting("factor marginals", options["time"]):
        found, shapes = _native.factor_marginals(model._native, findings, options, report, plans)
    _room.check_budget(model, options)
    if large := np.flatnonzero(shapes[0] < 0).tolist():
        warn(
            f"the gates of factors {listed(large)} are too large to have a table, so their marginals are None"
        )
    return result(found, shapes)
