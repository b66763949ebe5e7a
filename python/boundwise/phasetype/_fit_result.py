"""The result of a fit, and how it shows itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from boundwise._extras import require
from boundwise._results import Result
from boundwise.errors import ModelError
from boundwise.phasetype._arrays import Flags, Floats
from boundwise.phasetype._comparison import Comparison
from boundwise.phasetype._history import History
from boundwise.phasetype._summary import METHODS, Summary, figure, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """Fitted parameters. `print(fit)` shows them as a table.

    For p parameters it has their `names`, an `estimate` (p,), a `standard_error` (p,), a 95% `interval`
    (p, 2), a `covariance` (p, p) and `draws` (chains, draws, p). `log_likelihood` and `aic` are taken at
    the estimate.

    For "mle" the interval and draws come from the normal approximation at the maximum, on the log scale for
    positive parameters. Where that would span a factor of over 10,000, the interval comes from the profile
    likelihood, and may reach zero or infinity. `boundary` marks the parameters whose best value is zero.

    For "mcmc" and "svgd" all are the posterior's, and the estimate is its median. `r_hat` and `ess` have an
    entry for each parameter after "mcmc", and are otherwise None.

    `stopped` is "converged", "samples" (all draws were made), "steps" (the search did not settle) or
    "interrupt".
    """

    estimate: Floats
    interval: Floats
    standard_error: Floats
    draws: Floats = field(repr=False)
    log_likelihood: float
    r_hat: Floats | None
    ess: Floats | None
    method: str
    likelihood: str
    stopped: str
    _history: History = field(repr=False)
    names: tuple[str, ...] = field(repr=False)
    covariance: Floats = field(repr=False)
    aic: float = field(repr=False)
    boundary: Flags = field(repr=False)
    # What is to be said of each parameter, and of the data.
    _notes: tuple[str, ...] = field(repr=False)
    _data: str = field(repr=False)
    _comparison: Comparison | None = field(repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "names" not in state:
            state = _migrated(state)
        vars(self).update(state)

    def summary(self) -> Summary:
        """The table of the parameters, as text that a notebook also shows as a table."""
        columns = self._columns()
        if any(self._notes):
            columns.append(("", "<", list(self._notes)))
        rows = list(zip(*([header, *cells] for header, _, cells in columns), strict=True))
        title = f"Fit by {METHODS[self.method]}" + (f" to {self._data}" if self._data else "")
        footer = f"log-likelihood {self.log_likelihood:.2f} ({self.likelihood}), AIC {self.aic:.2f}"
        footer += {"steps": "; not converged", "interrupt": "; interrupted"}.get(self.stopped, "")
        return Summary.of(title, rows, "".join(side for _, side, _ in columns), footer)

    def _columns(self) -> list[tuple[str, str, list[str]]]:
        """For each column of the summary: its header, the side that it is aligned to, and its cells."""
        columns = [
            ("parameter", "<", list(self.names)),
            ("estimate", ">", list(map(figure, self.estimate))),
            ("standard error", ">", list(map(figure, self.standard_error))),
            ("95% interval", "<", [span(*ends) for ends in self.interval]),
        ]
        if self.r_hat is not None and self.ess is not None:
            columns.append(("R-hat", ">", [f"{each:.3f}" for each in self.r_hat]))
            columns.append(("ESS", ">", [f"{each:.0f}" for each in self.ess]))
        return columns

    def to_frame(self) -> Any:
        """The table of the parameters as a pandas data frame, with a row for each name."""
        pandas = require("pandas", extra="pandas", purpose="to_frame")
        columns: dict[str, Any] = {"estimate": self.estimate, "standard_error": self.standard_error}
        columns |= {"lower": self.interval[:, 0], "upper": self.interval[:, 1]}
        if self.r_hat is not None:
            columns |= {"r_hat": self.r_hat, "ess": self.ess}
        return pandas.DataFrame(columns | {"note": self._notes}, pandas.Index(self.names, name="parameter"))

    def plot(self, ax: Axes | None = None, *, labels: Sequence[str] | None = None) -> Axes:
        """Draws the fitted entries of theta over time, with 95% bands. `labels` names all entries."""
        width = self._history.estimate.shape[1]
        if labels is not None and len(labels) != width:
            raise ModelError(f"labels must name each of the {width} entries of theta, not {len(labels)}")
        labels = self._history.labels if labels is None else labels
        return self._history.plot(
            ax, [f"theta[{column}]" for column in range(width)] if labels is None else list(labels)
        )

    def plot_expected(self, ax: Axes | None = None) -> Axes:
        """Draws what was observed against what the fit expects: counts, a spectrum, or shares over time."""
        if self._comparison is None:
            raise ModelError(
                "this fit holds no expected values: it was stored by version 0.1, or they were past the "
                "solver's limits"
            )
        return self._comparison.plot(ax)

    def __str__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _migrated(state: dict[str, Any]) -> dict[str, Any]:
    """A fit of version 0.1, which kept its correlations only in its draws."""
    size = len(errors := state["standard_error"])
    draws = state["draws"].reshape(-1, size)
    with np.errstate(all="ignore"):
        correlations = np.nan_to_num(np.atleast_2d(np.corrcoef(draws.T)))
        np.fill_diagonal(correlations, 1.0)
        covariance = np.nan_to_num(correlations * np.outer(errors, errors))
    return state | {
        "names": tuple(f"parameter {index}" for index in range(size)),
        "covariance": covariance,
        "aic": 2 * size - 2 * state["log_likelihood"],
        "boundary": np.zeros(size, dtype=bool),
        "_notes": ("",) * size,
        "_data": "",
        "_comparison": None,
    }
