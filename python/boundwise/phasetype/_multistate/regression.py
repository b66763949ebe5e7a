"""The density of a multi-state model's parameters, and where the search for its mode starts."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from boundwise.phasetype._arrays import Floats
from boundwise.phasetype._density import Density
from boundwise.phasetype._multistate.model import Model
from boundwise.phasetype._study import Evaluation
from boundwise.phasetype._visits import Layout, Visits

# With fewer visits, one likelihood takes less time than starting threads does.
_LEAST_VISITS_FOR_THREADS = 10_000
# The standard deviations of the normal priors: of a log-rate around the mean log of the crude rates, and of
# an effect for each standard deviation of its covariate.
_RATE_PRIOR, _EFFECT_PRIOR = 3.0, 2.0
_LEAST_STARTS, _STARTS_PER_HIDDEN_PHASE = 12, 8


class Regression(Density):
    has_exact_gradient = True
    # Effects are for one standard deviation or one level, so this is a hazard ratio of e^±20.
    widest_spread = 10.0

    def __init__(self, model: Model, layout: Layout, initial: Floats, threads: int | None) -> None:
        super().__init__(initial, np.arange(len(initial)) < model.rate_count, model.mixing, None)
        self._model, self._native = model, layout.on(model.graph())
        self._threads = threads if len(layout.times) >= _LEAST_VISITS_FOR_THREADS else 1
        self._places = np.append(np.arange(model.rate_count), model.rate_count + model.effect_places)
        self._prior: tuple[Floats, Floats] | None = None

    def take_weak_prior(self, typical_log_rate: float) -> None:
        """A flat one gives no posterior, since the likelihood levels off as a log-rate falls."""
        spreads = np.where(self.positive, _RATE_PRIOR, _EFFECT_PRIOR)
        self._prior = np.where(self.positive, typical_log_rate, 0.0), 1 / spreads**2

    def logs(self, point: Floats) -> Floats:
        """Each subject's log-likelihood."""
        return self._native.solve_schedule(self._model.schedule(point), 0, self._threads)[0]

    def _likelihoods(
        self, points: list[Floats], gradient: bool, information: bool, seed: int | None
    ) -> list[Evaluation]:
        return [self._at(point, gradient + information) for point in points]

    def _at(self, point: Floats, order: int) -> Evaluation:
        logs, gradient, information = self._native.solve_schedule(
            self._model.schedule(point), order, self._threads
        )
        gradient = gradient[self._places] if order else gradient
        information = information[np.ix_(self._places, self._places)] if order == 2 else np.zeros((0, 0))
        found = Evaluation.of(float(logs.sum()), gradient, information)
        if self._prior is None or found.value == -math.inf:
            return found
        offsets, precisions = point - self._prior[0], self._prior[1]
        gradient = gradient - precisions * offsets if order else gradient
        information = information + np.diag(precisions) if order == 2 else information
        return Evaluation(
            found.value - float(precisions @ offsets**2) / 2, found.value, 0.0, gradient, information
        )


def crude(model: Model, visits: Visits, allowed: list[list[Any]]) -> Floats:
    """A start for a model without phases: moves over time at risk, if each change took the shortest way."""
    count, size = len(allowed), len(model.states)
    pairs = visits.codes[visits.later - 1] * count + visits.codes[visits.later]
    distinct, places = np.unique(pairs, return_inverse=True)
    numbers, lengths = np.bincount(places), np.bincount(places, visits.gaps)
    # Half a move in a typical gap keeps every rate positive and finite.
    moves, exposure = np.full((size, size), 0.5), np.full(size, visits.gaps.mean() or 1.0)
    for pair, number, length in zip(distinct.tolist(), numbers, lengths, strict=True):
        before, after = (
            [model.states.index(state) for state in allowed[code]] for code in divmod(pair, count)
        )
        way = _shortest_way(model, before, after)
        exposure[way[: max(len(way) - 1, 1)]] += length / max(len(way) - 1, 1)
        moves[way[:-1], way[1:]] += number
    sources, targets = model.edges.T
    rates = np.log(moves[sources, targets] / exposure[sources])
    return np.append(np.tile(rates, len(model.cuts) + 1), np.zeros(len(model.effects)))


def _shortest_way(model: Model, starts: Sequence[int], ends: Sequence[int]) -> list[int]:
    ways, reached = [[start] for start in starts], set(starts)
    # The list grows while it is read, which makes this a breadth-first search.
    for way in ways:
        if way[-1] in ends:
            return way
        for source, target in model.edges.tolist():
            if source == way[-1] and target not in reached:
                reached.add(target)
                ways.append([*way, target])
    return ways[0]


def with_phases(model: Model, plain: Model, point: Floats) -> list[Floats]:
    """Starts for `model`, from the mode `point` of the same model without phases.

    The first is that model itself, so phases never fit worse. The others are the same for every call.
    """
    rates, effects = point[: plain.rate_count].reshape(-1, len(plain.edges)), plain.schedule(point)[2]
    leaves = np.array([[move[0] == own[0] for own in model.edge_moves] for move in plain.moves])
    is_step = np.array([source == target for source, target in model.edge_moves])
    same = [
        0 if step else plain.moves.index(move) for move, step in zip(model.edge_moves, is_step, strict=True)
    ]
    counts = np.array([model.phases.get(source, 1) for source, _ in model.edge_moves])
    # A state's phases follow each other about as fast as they must to be passed within its sojourn.
    neutral = np.where(is_step, np.log(np.exp(rates) @ leaves * counts), rates[:, same])
    effects = np.where(is_step[:, None], 0.0, effects.reshape(len(plain.edges), -1)[same]).ravel()[
        model.effect_places
    ]
    lateness = np.array([model.vertices[source][1] for source, _ in model.edges.tolist()]) / np.maximum(
        counts - 1, 1
    )
    # Hazards that fall or rise with the time in a state, over a short or a long while, and then random ones.
    shifts = [np.zeros(len(counts))]
    for trend, pace in itertools.product((-2.0, 2.0), (-1.5, 0.0, 2.0)):
        shifts.append(np.where(is_step, pace, trend * (lateness - 0.5)) * (counts > 1))
    hidden, random = int(is_step.sum()), np.random.default_rng(0)
    while len(shifts) < _LEAST_STARTS + _STARTS_PER_HIDDEN_PHASE * hidden:
        shifts.append(1.5 * random.standard_normal(len(counts)) * (counts > 1))
    return [np.append(neutral + shift, effects) for shift in shifts]
