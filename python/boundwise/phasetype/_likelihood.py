"""The log-likelihood of observed absorptions, exactly or by BFFG."""

from __future__ import annotations

import inspect
import math
import threading
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from boundwise import _executor, _options
from boundwise._results import Result
from boundwise._warnings import warn
from boundwise.errors import EvidenceError, LimitError, ModelError
from boundwise.phasetype import _bffg, _labels
from boundwise.phasetype._arrays import Floats, within_memory
from boundwise.phasetype._data import Data
from boundwise.phasetype._exact import MOST_WORK
from boundwise.phasetype._graph import Graph, structure_of
from boundwise.phasetype._panel import Panel
from boundwise.phasetype._panel_study import PanelStudy
from boundwise.phasetype._scaled import Scaled
from boundwise.phasetype._structure import Structure
from boundwise.phasetype._study import Sampling, Study
from boundwise.phasetype._table import Table
from boundwise.phasetype._theta import Theta, constant, tabulate

METHODS = ("auto", "exact", "bffg")
# A few seconds, which an answer without sampling error is always worth.
_LEAST_EXACT_WORK = 2 * 10**9


@dataclass(frozen=True, eq=False, repr=False)
class Likelihood(Result):
    """A log-likelihood and its standard error, which is zero when `method` is "exact".

    `log_probabilities` and `ess` have an entry for each observation: the mean over its loci. For a `Panel`
    they have one for each of its `subjects`. `ess` is the effective number of paths of a locus, and infinite
    when the answer is exact.
    """

    estimate: float
    standard_error: float
    log_probabilities: Floats
    ess: Floats
    method: str


@within_memory
def log_likelihood(
    graph: Graph,
    theta: Theta,
    observations: Any,
    *,
    counts: ArrayLike | None = None,
    method: str = "auto",
    proposal: ArrayLike | None = None,
    paths: int = 200,
    times: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    scales: Any = None,
    seed: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
) -> Likelihood:
    """The log-likelihood of a `Panel`, or of independent chains that each ended in an absorbing vertex.

    A chain is also called a locus, as in genetics. `observations` has the vertex in which each one ended.
    `counts` says how many loci each observation stands for. With `times`, each was absorbed at that time,
    in any vertex if its observation is None. Where `censored` is true it was not yet absorbed at that time,
    and its observation is the transient vertex that it was in, or None for any.

    `scales` multiplies entries of theta by a known factor for each observation. For loci with mutation rates
    of their own, it is `{"mutation": rates}`.

    "exact" solves the forward equations. "bffg" weighs `paths` paths for each locus: guided by theta, or
    drawn under the constant vector `proposal` if there is one. The exponential of its estimate is unbiased,
    except that past a standard error of 3 equal observations pool their paths, to keep the logarithm from
    being far too low. It warns when it cannot be trusted. "auto" is "bffg" if there is a proposal, and
    otherwise the cheaper.
    """
    structure = structure_of(graph)
    method = _options.choice("method", method, METHODS)
    paths, seed, threads = _bffg.checked_paths(paths), _options.seed(seed), _options.threads(threads)
    executor = _executor.checked(executor)
    fixed = None if proposal is None else constant(structure, proposal, "proposal")
    study = study_of(structure, observations, counts, times, censored, scales)
    if method == "bffg" and not study.can_be_sampled:
        raise ModelError('observed times need method="exact": a sampled path never ends at a given time')
    table = tabulate(structure, theta, until=study.until)
    if not len(study.counts):
        return Likelihood(0.0, 0.0, np.zeros(0), np.zeros(0), "exact")
    logs = solve_unless_sampled(study, table, "bffg" if method == "auto" and fixed else method, paths)
    if logs is not None:
        total = float(study.counts @ np.where(study.counts > 0, logs, 0.0))
        return Likelihood(total, 0.0, logs, np.full(len(logs), math.inf), "exact")
    found = study.sample(table, Sampling(paths, seed, fixed, threads, executor, may_pool=True))
    if found.doubts:
        warn("; ".join(found.doubts))
    return Likelihood(found.total, found.standard_error, found.log_probabilities, found.ess, "bffg")


def study_of(
    structure: Structure,
    observations: Any,
    counts: Any = None,
    times: Any = None,
    censored: Any = None,
    scales: Any = None,
) -> Study:
    given = {"counts": counts, "times": times, "censored": censored, "scales": scales}
    if isinstance(observations, Panel):
        if extra := [name for name, value in given.items() if value is not None]:
            raise EvidenceError(f"{extra[0]} does not go with a Panel, which holds all that was seen")
        return PanelStudy(structure, observations)
    if scales is None:
        return Data(structure, observations, counts, times, censored)
    columns = _labels.by_entry("scales", given.pop("scales"), structure.theta_names, structure.width)
    named = {f"scales for theta[{column}]": values for column, values in columns.items()}
    named = _labels.aligned({"observations": observations} | given | named)
    data = Data(structure, *(named.pop(name) for name in ("observations", *given)))
    return Scaled(data, list(columns), named)


def solve_unless_sampled(study: Study, table: Table, method: str, paths: int) -> Floats | None:
    """The exact log-probability of each entry, or None if `method` is BFFG or finds that to be less work."""
    if method == "exact" or not study.can_be_sampled:
        return study.exact(table, MOST_WORK)
    if method == "bffg":
        return None
    budget = min(MOST_WORK, max(_LEAST_EXACT_WORK, study.sampling_work(paths)))
    try:
        return study.exact(table, int(budget))
    except LimitError:
        # If it was the tabulation that hit a limit, BFFG has no table either.
        if table.failed:
            raise
        return None


@within_memory
def bffg_log_prob(
    graph: Graph,
    theta_proposal: ArrayLike | None,
    theta_target_fn: Callable[..., Any],
    observed_data: Any,
    n_paths: int = 200,
    *,
    counts: ArrayLike | None = None,
    return_model: bool = False,
    seed: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
) -> Any:
    """Makes the sampled log-likelihood into a function of the parameters, for a sampler of your own.

    It is Algorithm 22.1 of the chapter "Backward Filtering Forward Guiding" (BFFG), with a weight that stays
    right when rates change over time. Equation numbers in this package refer to that chapter.

    Returns `log_prob(parameters)`, whose exponential is an unbiased estimate of the likelihood. Each call
    draws new paths. `theta_target_fn` is `parameters -> theta` or `(parameters, t) -> vector`.
    `theta_proposal=None` guides the paths by the target.

    With `return_model=True` it returns `(model, correction)`, whose values add up to that estimate:
    `model(parameters)` is the exact log-likelihood under the proposal, and `correction(parameters)` the sum
    of the loci's log mean weights (Eq. 22.5).
    """
    structure = structure_of(graph)
    study = study_of(structure, observed_data, counts)
    paths, threads = _bffg.checked_paths(n_paths), _options.threads(threads)
    executor = _executor.checked(executor)
    fixed = None if theta_proposal is None else constant(structure, theta_proposal, "theta_proposal")
    if not callable(theta_target_fn):
        raise ModelError("theta_target_fn must be a function from the parameters to theta")
    takes_time = _required_arguments(theta_target_fn) == 2
    seeds, drawing = np.random.default_rng(_options.seed(seed)), threading.Lock()

    def log_prob(parameters: Any) -> float:
        theta = partial(theta_target_fn, parameters) if takes_time else theta_target_fn(parameters)
        with drawing:
            fresh = int(seeds.integers(2**63))
        table = tabulate(structure, theta, until=study.until)
        found = study.sample(table, Sampling(paths, fresh, fixed, threads, executor))
        if found.doubts:
            # The same words each time, so that Python shows them once and not at every step of a chain.
            warn("some BFFG estimates have a low ESS or heavy-tailed weights; log_likelihood says more")
        return found.total

    if not return_model:
        return log_prob
    if fixed is None:
        raise ModelError("return_model=True needs a theta_proposal: the model is the likelihood under it")
    under_proposal = study.evaluate(Table(iter([fixed]))).value if len(study.counts) else 0.0

    def model(parameters: Any = None) -> float:
        return under_proposal

    def correction(parameters: Any) -> float:
        total = log_prob(parameters)
        return total if total == -math.inf else total - under_proposal

    return model, correction


def _required_arguments(function: Callable[..., Any]) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 1
    return sum(each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD for each in parameters)
