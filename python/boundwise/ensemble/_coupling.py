"""The coupling that takes members of a prior to a posterior with the fewest expected changes."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundwise import _options, _plot
from boundwise._native import ensemble as _native
from boundwise._results import Result
from boundwise.ensemble import _arrays
from boundwise.ensemble._arrays import Floats
from boundwise.ensemble._chain import MarkovChain
from boundwise.errors import ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Coupling(Result):
    """A random rule that rewrites a member from left to right. `optimal_coupling` makes it.

    Applied to members of the prior, it gives the posterior's distribution of every pair of neighbours,
    but not the posterior's whole joint law.

    Attributes:
        expected_unchanged: How many sites a member of the prior keeps, on average.
        method: "dp", "interior-point" or "lp": what solved it.
        first: (K, K), where `[old, new]` is the probability of the new class of site 0.
        steps: (n - 1, K, K, K), the same for the other sites: `[site - 1, new left neighbour, old, new]`.
    """

    expected_unchanged: float
    method: str
    first: Floats
    steps: Floats
    # (n, K, K, K), with `first` for every left class of site 0. The public arrays are views of it.
    _rules: Floats = field(repr=False)
    _prior: MarkovChain = field(repr=False)
    _posterior: MarkovChain = field(repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_rules, (self._rules, self.expected_unchanged, self.method, self._prior, self._posterior)

    def apply(
        self, members: ArrayLike, seed: int | np.random.Generator | None = None, *, threads: int | None = None
    ) -> NDArray[Any]:
        """The updated members, for one member (n,), an ensemble (M, n) or several (runs, M, n)."""
        ensemble = _arrays.members(members, self._prior.classes, axes=(1, 2, 3))
        if ensemble.sites != self._prior.sites:
            raise ModelError(
                f"the members have {ensemble.sites} sites and the coupling has {self._prior.sites}"
            )
        _native.apply(self._rules, ensemble.flat, _arrays.seed(seed), _options.threads(threads))
        return ensemble.unpacked()

    def value_function(self, site: int) -> tuple[Floats, Floats]:
        """The breakpoints of the dynamic program's value function at `site`, and its values there.

        It is the most sites from `site` on that can be expected to stay unchanged, as a concave
        piecewise-linear function of t = P(new class at site - 1 is 0, old class at site is 0). The ends of
        t's range are among the breakpoints; at site 0, t has one value. Each call runs the backward
        recursion again, since a coupling keeps only its peaks.
        """
        _need_two_classes(self._prior, "value_function")
        site = _options.count("site", site, least=0, most=self._prior.sites - 1)
        points = _native.value_function(self._prior._rows, self._posterior._rows, site)
        return points[0::2], points[1::2]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws how likely each site is to change, and the least that the site's marginals alone allow."""
        from boundwise.ensemble._pictures import along_sites

        joint = np.eye(self._prior.classes) / self._prior.classes
        changes = np.empty(self._prior.sites)
        for site, (matrix, rule) in enumerate(zip(self._prior._rows, self._rules, strict=True)):
            joint = np.einsum("lo,lon->on", joint.T @ matrix, rule)
            changes[site] = 1 - joint.trace()
        least = abs(self._prior.marginals - self._posterior.marginals).sum(axis=1) / 2
        ax = _plot.axes(ax, size=(7.0, 3.0))
        along_sites(ax, {"this coupling": changes, "least for the site alone": least})
        ax.set_ylabel("probability of a change")
        return ax


def optimal_coupling(
    prior: MarkovChain, posterior: MarkovChain, method: Literal["auto", "dp", "interior-point", "lp"] = "auto"
) -> Coupling:
    """The coupling of any two chains that leaves the most sites unchanged, on average.

    Args:
        method: "dp" is Loe and Tjelmeland's dynamic program, for two classes. The others solve the same
            problem as a linear program, for any number of classes: "interior-point" site by site, in linear
            time, and "lp" with SciPy's HiGHS. "auto" is "dp" for two classes, and else "interior-point".
    """
    chosen = _options.choice("method", method, ("auto", "dp", "interior-point", "lp"))
    for name, chain in (("prior", prior), ("posterior", posterior)):
        if not isinstance(chain, MarkovChain):
            raise ModelError(f"{name} must be a MarkovChain, not {type(chain).__name__}")
    if prior._rows.shape != posterior._rows.shape:
        raise ModelError(
            f"the prior has {prior.sites} sites and {prior.classes} classes, "
            f"and the posterior has {posterior.sites} sites and {posterior.classes} classes"
        )
    if chosen == "auto":
        chosen = "dp" if prior.classes == 2 else "interior-point"
    if chosen == "dp":
        _need_two_classes(prior, 'method="dp"')
        rules, unchanged = _native.couple_by_dp(prior._rows, posterior._rows)
    elif chosen == "interior-point":
        rules, unchanged = _native.couple_by_lp(prior._rows, posterior._rows)
    else:
        from boundwise.ensemble._highs import optimal_masses

        plan = optimal_masses(prior, posterior)
        rules, unchanged = _native.couple_by_plan(prior._rows, posterior._rows, plan)
    return _from_rules(rules, unchanged, chosen, prior, posterior)


def _from_rules(
    rules: Floats, unchanged: float, method: str, prior: MarkovChain, posterior: MarkovChain
) -> Coupling:
    rules = _arrays.frozen(rules.reshape(*prior._rows.shape, prior.classes))
    return Coupling(unchanged, method, rules[0, 0], rules[1:], rules, prior, posterior)


def _need_two_classes(chain: MarkovChain, what: str) -> None:
    if chain.classes != 2:
        raise ModelError(f"{what} needs two classes, and these chains have {chain.classes}")
