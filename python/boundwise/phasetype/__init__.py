"""Markov chains in continuous time: likelihoods and fits for absorptions, visits and genetic spectra."""

from boundwise.phasetype._coalescent import coalescent
from boundwise.phasetype._fit import fit
from boundwise.phasetype._fit_result import Fit
from boundwise.phasetype._graph import Graph
from boundwise.phasetype._likelihood import Likelihood, bffg_log_prob, log_likelihood
from boundwise.phasetype._multistate.fit import fit_multistate
from boundwise.phasetype._multistate.histories import Histories
from boundwise.phasetype._multistate.result import MultistateFit
from boundwise.phasetype._panel import Panel
from boundwise.phasetype._paths import Paths
from boundwise.phasetype._spectra.expected import expected_spectrum
from boundwise.phasetype._spectra.fit import fit_spectrum
from boundwise.phasetype._theta import Piecewise
from boundwise.phasetype._weights import (
    importance_log_weight_from_rates,
    importance_weighted_log_likelihood,
    path_exit_rates,
    path_exit_rates_by_param,
    path_log_weight,
    path_to_rewards,
)

__all__ = [
    "Fit",
    "Graph",
    "Histories",
    "Likelihood",
    "MultistateFit",
    "Panel",
    "Paths",
    "Piecewise",
    "bffg_log_prob",
    "coalescent",
    "expected_spectrum",
    "fit",
    "fit_multistate",
    "fit_spectrum",
    "importance_log_weight_from_rates",
    "importance_weighted_log_likelihood",
    "log_likelihood",
    "path_exit_rates",
    "path_exit_rates_by_param",
    "path_log_weight",
    "path_to_rewards",
]
