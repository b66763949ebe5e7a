"""`fit_multistate`: from a long table of visits to a fitted model."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from boundwise import _options
from boundwise._progress import progress
from boundwise._text import listed, quoted
from boundwise._warnings import warn
from boundwise.errors import EvidenceError, LimitError, ModelError
from boundwise.phasetype import _fitting, _mode
from boundwise.phasetype._arrays import Floats, within_memory
from boundwise.phasetype._history import History
from boundwise.phasetype._multistate import covariates as _covariates
from boundwise.phasetype._multistate import model as _model
from boundwise.phasetype._multistate.model import Model, Move
from boundwise.phasetype._multistate.regression import Regression, crude, with_phases
from boundwise.phasetype._multistate.result import Fitted, MultistateFit
from boundwise.phasetype._multistate.table import LongTable
from boundwise.phasetype._visits import Layout, Visits, as_states, refuse_forbidden

# Past this, a rate at a covariate of zero is out of a float's range, or nearly so.
_LARGEST_LINK = 300.0


@within_memory
def fit_multistate(
    table: Any,
    transitions: Iterable[tuple[Any, Any]],
    *,
    subject: Hashable = "id",
    time: Hashable = "years",
    state: Hashable = "state",
    exact: Any = (),
    covariates: Any = (),
    categorical: Any = (),
    epochs: ArrayLike = (),
    phases: Mapping[Any, int] | None = None,
    sets: Mapping[Any, Any] | None = None,
    method: str = "mle",
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> MultistateFit:
    """Fits a rate for each pair (from, to) of `transitions` to a table with a row for each visit.

    `table` is a data frame, a dict of columns or the path of a CSV file. `subject`, `time` and `state` name
    its columns. The likelihood is conditional on each subject's first visit.

    `exact` lists the absorbing states whose time of entry is known exactly, as with death. A visit that only
    narrows the state down has a `set` of states, or a code that `sets` explains, such as `{99: {1, 2, 3}}`.

    `covariates` lists columns. Each multiplies each rate by exp(effect * value), with the value of the
    earlier visit. As a mapping, such as `{"age": [(1, 4)], "sex": None}`, it limits a column to some
    transitions. Columns of text, pandas categoricals and those in `categorical` get an effect for each level
    but the first.

    `epochs` lists the times at which all rates may change. `phases`, such as `{1: 2}`, makes the stay in a
    state a Coxian of that many hidden phases, which a subject enters at the first. Several starts are then
    tried.

    `method` is "mle", or "mcmc" or "svgd" for the posterior under a weak prior. The other options are those
    of `fit`. The seed affects only the draws.
    """
    moves = _model.checked_moves("transitions", transitions)
    states, exact = _model.sorted_states(moves), _model.checked_exact(exact, moves)
    aliases, (names, acts_on) = _checked_sets(sets, states), _checked_covariates(covariates, moves)
    seed, threads, columns = _options.seed(seed), _options.threads(threads), LongTable(table)
    given = columns.column(subject), columns.numbers(time), columns.states(state, [*states, *aliases])
    visits = Visits(*given, columns.rows, [f"the column {quoted(name)}" for name in (subject, time, state)])
    allowed = visits.states(dict.fromkeys(states), exact, "state", aliases)
    if not len(visits.later):
        raise EvidenceError("no subject has two visits, so there is nothing to fit")
    found, design = _covariates.read(columns, names, as_states(categorical), visits)
    model = Model(
        moves, _model.checked_phases(phases, moves), _model.checked_cuts(epochs, visits), found, acts_on
    )
    _check_independent(model, design[visits.later - 1])
    plan = _fitting.Plan.checked(method, len(model.names), chains, draws, warmup)

    plain = dataclasses.replace(model, phases={}) if model.phases else model
    layout, initial = plain.layout(visits, allowed, exact, design), crude(plain, visits, allowed)
    density, starts = Regression(plain, layout, initial, threads), []
    _check_start(density, plain, visits, layout)
    if unsure := np.count_nonzero(np.array(list(map(len, allowed)))[visits.codes[visits.offsets[:-1]]] > 1):
        warn(f"{unsure:,} first visits see a set of states, which are taken to be equally likely")
    if model.phases:
        with progress("fitting without phases") as bar:
            # A rate that has gone to zero here would never come back.
            point = _mode.find(density, bar.advance).point.clip(initial - 4, initial + 4)
        layout, starts = model.layout(visits, allowed, exact, design), with_phases(model, plain, point)
        density = Regression(model, layout, starts[0], threads)
    if plan.method != "mle":
        density.take_weak_prior(float(initial[: plain.rate_count].mean()))
    outcome = _fitting.run(density, plan, model.names, np.random.default_rng(seed), starts=starts)
    if np.abs(density.mixing @ outcome.centre)[: model.rate_count].max() > _LARGEST_LINK:
        warn("some rates at a covariate of zero are too extreme to show; subtract a typical value from it")
    outcome.warn()
    outcome.fields["_notes"] = _notes(model, outcome)
    return MultistateFit(
        **outcome.fields,
        _history=_history(model, outcome, visits),
        _comparison=None,
        _data=visits.describe(),
        states=tuple(states),
        _fitted=Fitted(model, outcome.centre, layout, tuple(visits.subjects), (subject, time, state)),
    )


def _checked_sets(sets: Any, states: list[Any]) -> dict[Hashable, list[Any]]:
    if sets is not None and not isinstance(sets, Mapping):
        raise ModelError(f"sets must map codes to sets of states, such as {{99: {{1, 2}}}}, not {sets!r:.60}")
    aliases = {code: as_states(members) for code, members in (sets or {}).items()}
    for code, members in aliases.items():
        if code in states or not members or not all(member in states for member in members):
            raise ModelError(
                f"sets must map a code that is no state to some of {listed(states)}, unlike {quoted(code)}"
            )
    return aliases


def _checked_covariates(
    covariates: Any, moves: list[Move]
) -> tuple[list[Hashable], dict[Hashable, list[Move]]]:
    names, acts_on = as_states(covariates), {}
    if twice := [name for name in names if names.count(name) > 1]:
        raise ModelError(f"the covariate {quoted(twice[0])} comes twice")
    for name, some in covariates.items() if isinstance(covariates, Mapping) else ():
        if some is not None:
            acts_on[name] = _model.checked_moves(f"the transitions of {quoted(name)}", some)
            if unknown := [move for move in acts_on[name] if move not in moves]:
                raise ModelError(f"{quoted(name)} is given for {quoted(unknown[0])}, which is no transition")
    return names, acts_on


def _check_independent(model: Model, design: Floats) -> None:
    """Refuses columns that act on the same move and determine each other: no data can tell them apart."""
    if len(model.columns) < 2:
        return
    correlations = np.atleast_2d(np.corrcoef(design.T))
    together = {
        tuple(model.effects[model.effects[:, 0] == edge, 1].tolist()) for edge in range(len(model.edges))
    }
    for columns in sorted(together - {()}):
        values, vectors = np.linalg.eigh(correlations[np.ix_(columns, columns)])
        if values[0] < 1e-10:
            tied = [
                model.columns[columns[place]][1] for place in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-4)
            ]
            raise EvidenceError(f"the covariates {listed(tied)} are collinear; leave one of them out")


def _notes(model: Model, outcome: _fitting.Outcome) -> tuple[str, ...]:
    """Explains the interval of a rate that is known well within the data, but not at covariates of zero."""
    lower, upper = outcome.fields["interval"].T
    far = np.count_nonzero(model.mixing, axis=1) > 1
    vague = far & (upper / _fitting.WIDEST_FACTOR > lower)
    pairs = zip(outcome.fields["_notes"], vague.tolist(), strict=True)
    return tuple(note or "at covariates of 0, far from the data" * is_vague for note, is_vague in pairs)


def _check_start(density: Regression, model: Model, visits: Visits, layout: Layout) -> None:
    impossible = np.flatnonzero(density.logs(density.initial) == -math.inf).tolist()
    refuse_forbidden(visits, impossible, lambda visit: layout.sets[layout.seen[visit]], model.edges.tolist())
    if impossible:
        suspects = np.isin(visits.owners[visits.later], impossible)
        visit = int(visits.later[np.argmax(visits.gaps * suspects)])
        message = (
            "the time since the visit before is far out of keeping with all other subjects'; is it mistyped?"
        )
        raise LimitError(str(visits.error(visit, message)))


def _history(model: Model, outcome: _fitting.Outcome, visits: Visits) -> History:
    """The rates with all covariates at zero, as steps."""
    times = np.repeat([visits.times.min(), *model.cuts, visits.times.max()], 2)[1:-1]

    def steps(values: Floats) -> Floats:
        return np.repeat(
            np.minimum(values[: model.rate_count], 1e100).reshape(-1, len(model.edges)), 2, axis=0
        )

    lower, upper = outcome.fields["interval"].T
    return History(
        times, steps(outcome.fields["estimate"]), steps(lower), steps(upper), tuple(model.edge_names)
    )
