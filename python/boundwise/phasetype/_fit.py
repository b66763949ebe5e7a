"""Fits the parameters of any theta to observations of any graph."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing, suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from boundwise import _executor, _options
from boundwise.errors import EvidenceError, ImpossibleEvidenceError, LimitError, ModelError
from boundwise.phasetype import _bffg, _coalescent, _fitting, _parameters
from boundwise.phasetype._arrays import within_memory
from boundwise.phasetype._fit_result import Fit
from boundwise.phasetype._graph import Graph, structure_of
from boundwise.phasetype._history import history
from boundwise.phasetype._likelihood import METHODS, solve_unless_sampled, study_of
from boundwise.phasetype._posterior import Posterior
from boundwise.phasetype._theta import Theta


@within_memory
def fit(
    graph: Graph,
    theta_of: Callable[[Any], Theta],
    observations: Any,
    initial: Any,
    *,
    names: Sequence[str] | None = None,
    counts: ArrayLike | None = None,
    times: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    scales: Any = None,
    method: str = "mle",
    likelihood: str = "auto",
    log_prior: Callable[[Any], float] | None = None,
    positive: Any = True,
    starts: int = 1,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
) -> Fit:
    """Fits the parameters of `theta_of(parameters) -> theta`, starting from `initial`.

    Theta gives the graph's rates, as a vector, a `Piecewise` or a function of time.

    The data are as for `log_likelihood`. `names` has a name for each parameter. If `initial` is a dict, its
    keys are the names, and `theta_of` and `log_prior` get a dict in place of a vector.

    `method` is "mle" (maximum likelihood, or the posterior mode if there is a prior), "mcmc" or "svgd".
    `likelihood` is "exact", "bffg" or "auto"; with "bffg", MCMC is pseudo-marginal, and `paths` for each
    locus is by default as many as it needs. An `executor` shares out the loci of each BFFG estimate.

    `positive` is one flag for all parameters, or one for each. `log_prior(parameters)` is a density of the
    parameters themselves. Without it the prior is flat, on the log scale for positive ones. Where an exact
    likelihood may have several maxima, as with hidden phases, `starts` tries that many points around
    `initial`.

    `draws` is 1,000 for each of the `chains`, after a `warmup` half as long, or 100 particles for "svgd".
    Ctrl-C returns the draws so far, if there are any.
    """
    structure, likelihood = structure_of(graph), _options.choice("likelihood", likelihood, METHODS)
    given = _parameters.checked(structure, theta_of, initial, names, positive, log_prior)
    plan = _fitting.Plan.checked(method, len(given.names), chains, draws, warmup)
    paths = None if paths is None else _bffg.checked_paths(paths)
    study = study_of(structure, observations, counts, times, censored, scales)
    if not study.counts.any():
        raise EvidenceError("there are no observations to fit")
    _coalescent.warn_if_folded(study)
    random = np.random.default_rng(_options.seed(seed))
    workers = _options.threads(threads), _executor.checked(executor)
    model = given.theta_of, given.initial, given.positive, given.log_prior
    with closing(Posterior(study, *model, *workers, random)) as posterior:
        points = _parameters.scattered(posterior.initial, starts, random)
        _begin(posterior, likelihood, paths or _fitting.PATHS)
        if len(points) > 1 and posterior.paths is not None:
            raise ModelError('several starts need likelihood="exact"')
        outcome = _fitting.run(
            posterior, plan, given.names, random, starts=points, choose_paths=paths is None
        )
        comparison = None
        # A fit is not lost for the sake of its picture.
        with suppress(LimitError):
            comparison = study.compare(posterior.table(outcome.centre), posterior.sampling(seed=0))
        curves = history(structure, posterior.theta, outcome, study.until)
    outcome.warn()
    return Fit(**outcome.fields, _history=curves, _comparison=comparison, _data=study.describe())


def _begin(posterior: Posterior, likelihood: str, paths: int) -> None:
    """Chooses the likelihood. All that is wrong at the initial point is raised here, and not passed over."""
    study, table = posterior.study, posterior.table(posterior.initial)
    if likelihood == "bffg" and not study.can_be_sampled:
        raise ModelError('observed times need likelihood="exact": a sampled path never ends at a given time')
    try:
        if (logs := solve_unless_sampled(study, table, likelihood, paths)) is None:
            posterior.paths = paths
        if (how := posterior.sampling(seed=0)) is not None:
            logs = study.sample(table, how).log_probabilities
    except LimitError as error:
        raise LimitError(f"at the initial parameters, {error}") from None
    if (impossible := (logs == -math.inf) & (study.counts > 0)).any():
        raise ImpossibleEvidenceError(
            f"{study.name(int(impossible.argmax()))} has probability zero at the initial parameters"
        )
    if posterior.prior(posterior.initial) == -math.inf:
        raise ModelError("log_prior is -inf at the initial parameters")
    if posterior.at(posterior.initial, gradient=True).value == -math.inf:
        raise ModelError(
            "the initial parameters are at the edge of those that give a valid theta; move them inside"
        )
