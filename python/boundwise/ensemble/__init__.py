"""Ensemble filtering of classes on a line or a grid: members reach the posterior with the fewest changes."""

from boundwise.ensemble._chain import MarkovChain
from boundwise.ensemble._coupling import Coupling, optimal_coupling
from boundwise.ensemble._diagnostics import contact_probability, quantile_band, run_length_distribution
from boundwise.ensemble._filter import FilterResult, run_filter
from boundwise.ensemble._linear import Linear
from boundwise.ensemble._models import gaussian, hard, well_forecast
from boundwise.ensemble._update import update

__all__ = [
    "Coupling",
    "FilterResult",
    "Linear",
    "MarkovChain",
    "contact_probability",
    "gaussian",
    "hard",
    "optimal_coupling",
    "quantile_band",
    "run_filter",
    "run_length_distribution",
    "update",
    "well_forecast",
]
