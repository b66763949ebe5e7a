"""What all fits share: runs a method on a density, sums up the outcome, and says what may be wrong."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from boundwise import _options
from boundwise._progress import progress
from boundwise._text import listed
from boundwise._warnings import warn
from boundwise.errors import LimitError
from boundwise.phasetype import _diagnostics, _mcmc, _mode, _profile, _svgd
from boundwise.phasetype._arrays import Flags, Floats
from boundwise.phasetype._density import Density
from boundwise.phasetype._summary import BOUNDARY, UNDETERMINED

NORMAL_QUANTILE = 1.959963984540054
PATHS = 200
_DRAWS, _PARTICLES = 1000, 100
_MOST_PARTICLES = 5000
_MOST_NUMBERS = 10**8
# Pseudo-marginal chains mix well, for their cost, when the log-likelihood has about this much noise.
_NOISE = 0.7
_WORST_R_HAT = 1.05
_LEAST_ESS = 100
# A positive parameter whose interval spans this factor is beyond the normal approximation.
WIDEST_FACTOR = 1e4
# The search goes on from a better point that a profile meets, this many times at most.
_MOST_RESUMPTIONS = 4


@dataclass(frozen=True)
class Plan:
    method: str
    chains: int
    draws: int
    warmup: int

    @classmethod
    def checked(cls, method: object, size: int, chains: object, draws: object, warmup: object) -> "Plan":
        method = _options.choice("method", method, ("mle", "mcmc", "svgd"))
        chains = _options.count("chains", chains)
        if method == "svgd":
            default = max(_PARTICLES, 5 * size)
            draws = _options.count(
                "draws", default if draws is None else draws, least=size + 2, most=_MOST_PARTICLES
            )
        else:
            draws = _options.count("draws", _DRAWS if draws is None else draws, least=4)
        warmup = _options.count("warmup", draws // 2 if warmup is None else warmup, least=0)
        if (numbers := chains * (draws + warmup) * size) > _MOST_NUMBERS:
            raise LimitError(f"the draws would hold {numbers:,} numbers; the limit is {_MOST_NUMBERS:,}")
        return cls(method, chains, draws, warmup)


@dataclass(frozen=True)
class Outcome:
    """A fit in the density's coordinates, and the `fields` that a `Fit` is made of."""

    centre: Floats
    # A row for each draw.
    points: Floats
    # After "mle": pairs of points, on either side of the centre, that span the 95% region.
    spokes: Floats | None
    fields: dict[str, Any]
    doubts: list[str]

    def warn(self) -> None:
        for doubt in self.doubts:
            warn(doubt)


def run(
    density: Density,
    plan: Plan,
    names: Sequence[str],
    random: np.random.Generator,
    *,
    starts: Sequence[Floats] = (),
    choose_paths: bool = False,
) -> Outcome:
    """With `choose_paths`, a sampled likelihood takes as many paths as the method needs."""
    spokes: Floats | None
    density.with_jacobian = plan.method != "mle"
    with progress("finding the mode") as bar:
        mode = _mode.find(density, bar.advance, starts)
        if plan.method == "mle":
            if density.paths is not None:
                mode = _mode.averaged(density, mode, bar.advance)
            centre, points, spokes, fields = _at_the_maximum(density, mode, plan, random, bar.advance)
    if plan.method != "mle":
        points, stopped = _sample(density, mode, plan, random, choose_paths)
        if (widening := density.widening(mode.point, mode.root)) is not None:
            points = mode.point + (points - mode.point) @ (mode.root @ widening @ np.linalg.inv(mode.root)).T
        centre, spokes = np.median(points, axis=(0, 1)), None
        fields = _of_draws(density, mode, plan, centre, points) | {"stopped": stopped}
    fields |= {
        "aic": 2 * len(centre) - 2 * fields["log_likelihood"],
        "standard_error": np.sqrt(np.diag(fields["covariance"])),
        "method": plan.method,
        "likelihood": "exact" if density.paths is None else "bffg",
        "names": tuple(names),
        "boundary": np.array([note == BOUNDARY for note in fields["_notes"]]),
    }
    return Outcome(centre, points.reshape(-1, len(centre)), spokes, fields, list(_doubts(fields, density)))


def _sample(
    density: Density, mode: _mode.Mode, plan: Plan, random: np.random.Generator, choose_paths: bool
) -> tuple[Floats, str]:
    given = density.paths
    if given is not None and choose_paths:
        needed = math.ceil(min(max(given * (mode.evaluation.standard_error / _NOISE) ** 2, 2), 100 * PATHS))
        # Particles average the noise out between them.
        density.paths = needed if plan.method == "mcmc" else PATHS // 10
    if plan.method == "mcmc":
        with progress("sampling", plan.warmup + plan.draws) as bar:
            sizes = {"chains": plan.chains, "warmup": plan.warmup, "draws": plan.draws}
            chains, stopped = (
                _mcmc.sample(density, mode, **sizes, random=random, advance=bar.advance),
                "samples",
            )
    else:
        with progress("moving particles") as bar:
            chains, settled = _svgd.descend(
                density, mode, particles=plan.draws, random=random, advance=bar.advance
            )
        stopped = "converged" if settled else "steps"
    if given is not None:
        density.paths = max(density.paths or 0, given)
    return chains.points, "interrupt" if chains.interrupted else stopped


def _loose(density: Density, root: Floats) -> Flags:
    widest = np.where(
        density.positive, math.log(WIDEST_FACTOR) / (2 * NORMAL_QUANTILE), density.widest_spread
    )
    loose: Flags = np.linalg.norm(root, axis=1) > widest
    return loose


def _profiles(
    density: Density, mode: _mode.Mode, advance: Callable[[], None]
) -> tuple[_mode.Mode, Floats, dict[int, list[_profile.End]]]:
    """The mode, its widened root, and both ends for each positive coordinate that is loose."""
    unsolved = density.unsolved
    for resumptions_left in range(_MOST_RESUMPTIONS, -1, -1):
        root, inflation = mode.root, 1.0
        if (widening := density.widening(mode.point, root)) is not None:
            root, inflation = root @ widening, float(np.sum(widening**2)) / len(root)
        ends: dict[int, list[_profile.End]] = {}
        better: list[Floats] = []
        for axis in np.flatnonzero(
            _loose(density, root) & density.positive & (density.paths is None)
        ).tolist():
            lower = _profile.end(density, mode, axis, -1, inflation * NORMAL_QUANTILE**2 / 2, advance)
            drop = _profile.DROP_FROM_ZERO if lower.is_at_zero else NORMAL_QUANTILE**2 / 2
            ends[axis] = [lower, _profile.end(density, mode, axis, 1, inflation * drop, advance)]
            if better := [end.better for end in ends[axis] if end.better is not None]:
                ends[axis] = [_profile.End(side * math.inf, math.inf) for side in (-1, 1)]
                if resumptions_left:
                    break
                mode = _mode.Mode(mode.point, mode.root, mode.evaluation, False)
        if not (better and resumptions_left):
            break
        mode = _mode.find(density, advance, better)
    # A profile goes far out on purpose, so the limits that it meets there say nothing about the fit.
    density.unsolved = unsolved
    return mode, root, ends


def _at_the_maximum(
    density: Density, mode: _mode.Mode, plan: Plan, random: np.random.Generator, advance: Callable[[], None]
) -> tuple[Floats, Floats, Floats, dict[str, Any]]:
    mode, root, profiles = _profiles(density, mode, advance)
    centre, loose = mode.point, _loose(density, root)
    links, link_root = density.mixing @ centre, density.mixing @ root
    ends = links + NORMAL_QUANTILE * np.outer((-1, 1), np.linalg.norm(link_root, axis=1))
    ends[:, loose] = [[-math.inf], [math.inf]]
    notes = [UNDETERMINED * bool(each) for each in loose]
    estimate, normal = density.unlinked(links), random.standard_normal((1, plan.draws, len(centre)))
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = np.where(density.positive, estimate, 1.0)[:, None] * link_root
        covariance = np.nan_to_num(scaled @ scaled.T, nan=0.0, posinf=math.inf, neginf=-math.inf)
    points = centre + normal @ root.T
    steps = NORMAL_QUANTILE * np.where(loose[:, None], 0.0, root).T
    spokes = [np.stack([centre - steps, centre + steps], axis=1)]
    for axis in np.flatnonzero(loose).tolist():
        span = [end.place for end in profiles[axis]] if axis in profiles else [-math.inf, math.inf]
        spokes.append(np.tile(centre, (1, 2, 1)))
        spokes[-1][0, :, axis] = np.nan_to_num(span, neginf=centre[axis] - 10, posinf=centre[axis] + 10)
        if axis not in profiles:
            continue
        lower, upper = profiles[axis]
        if lower.place > -math.inf or upper.place < math.inf:
            notes[axis] = BOUNDARY if lower.is_at_zero else UNDETERMINED * math.isinf(upper.place)
        # A profile of one coordinate is a profile of the parameter only if no other coordinate enters it.
        if np.count_nonzero(density.mixing[axis]) == 1:
            ends[:, axis] = span
        elif not notes[axis]:
            notes[axis] = UNDETERMINED
        if notes[axis] == BOUNDARY:
            # The draws are half of a normal distribution with the interval's 95% point.
            error = upper.place - math.log(NORMAL_QUANTILE)
            points[..., axis] = error + np.log(np.abs(normal[..., axis]))
            estimate[axis] = covariance[axis] = covariance[:, axis] = 0
            covariance[axis, axis] = math.exp(2 * error) if ends[1, axis] < math.inf else math.inf
    interval = np.where(ends == math.inf, math.inf, density.unlinked(ends))
    fields = {
        "estimate": estimate,
        "interval": np.ascontiguousarray(interval.T),
        "covariance": covariance,
        "draws": density.parameters(points),
        "log_likelihood": mode.evaluation.log_likelihood,
        "r_hat": None,
        "ess": None,
        "stopped": "converged" if mode.converged else "steps",
        "_notes": tuple(notes),
    }
    return centre, points, np.concatenate(spokes), fields


def _of_draws(
    density: Density, mode: _mode.Mode, plan: Plan, centre: Floats, points: Floats
) -> dict[str, Any]:
    links, draws = points @ density.mixing.T, density.parameters(points)
    ends = np.quantile(links, [0.025, 0.975], axis=(0, 1), method="hazen")
    spans = np.ptp(np.quantile(points, [0.025, 0.975], axis=(0, 1), method="hazen"), axis=0)
    loose = np.where(density.positive, spans > math.log(WIDEST_FACTOR), _loose(density, mode.root))
    by_parameter, is_mcmc = np.moveaxis(links, 2, 0), plan.method == "mcmc"
    return {
        "estimate": density.parameters(centre),
        "interval": np.ascontiguousarray(density.unlinked(ends).T),
        "covariance": np.atleast_2d(np.cov(draws.reshape(-1, len(centre)).T)),
        "draws": draws,
        "log_likelihood": density.at(centre).log_likelihood,
        "r_hat": np.array([_diagnostics.r_hat(each) for each in by_parameter]) if is_mcmc else None,
        "ess": np.array([_diagnostics.effective_size(each) for each in by_parameter]) if is_mcmc else None,
        "_notes": tuple(UNDETERMINED * bool(each) for each in loose),
    }


def _doubts(fields: dict[str, Any], density: Density) -> Iterator[str]:
    def noted(note: str) -> str:
        return listed(
            [name for name, own in zip(fields["names"], fields["_notes"], strict=True) if own == note]
        )

    if fields["stopped"] == "steps":
        yield "the fit did not converge; the best parameters may lie at the edge of the valid ones"
    if names := noted(BOUNDARY):
        yield f"the best value of {names} is zero, on the boundary"
    if names := noted(UNDETERMINED):
        yield f"the data do not determine {names}; use fewer parameters, or a prior"
    if fields["r_hat"] is not None:
        worst, least = fields["r_hat"].max(), fields["ess"].min()
        if worst > _WORST_R_HAT or least < _LEAST_ESS:
            yield f"the chains have not mixed (R-hat {worst:.3f}, ESS {least:.0f}); use more draws"
    if density.unsolved:
        yield f"{density.unsolved} points past the solver's limits were taken to have density zero"
