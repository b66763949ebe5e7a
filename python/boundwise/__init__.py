"""Inference in hard discrete models, with bounds on how far off the answer can be."""

from boundwise import _native
from boundwise.errors import (
    BoundwiseError,
    BoundwiseWarning,
    EvidenceError,
    FormatError,
    ImpossibleEvidenceError,
    LimitError,
    ModelError,
)
from boundwise.graphical._evidence import load_evidence
from boundwise.graphical._explanation import Explanation
from boundwise.graphical._lazy import LazyModel
from boundwise.graphical._marginal import marginal, marginals
from boundwise.graphical._marginal_result import Marginal, Marginals
from boundwise.graphical._model import Model, load
from boundwise.graphical._most_probable import MostProbable, most_probable
from boundwise.graphical._partition import log_partition
from boundwise.graphical._partition_result import LogPartition

__version__: str = _native.VERSION

__all__ = [
    "BoundwiseError",
    "BoundwiseWarning",
    "EvidenceError",
    "Explanation",
    "FormatError",
    "ImpossibleEvidenceError",
    "LazyModel",
    "LimitError",
    "LogPartition",
    "Marginal",
    "Marginals",
    "Model",
    "ModelError",
    "MostProbable",
    "load",
    "load_evidence",
    "log_partition",
    "marginal",
    "marginals",
    "most_probable",
]
