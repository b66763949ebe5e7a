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
from boundwise.graphical._batch_result import Batch
from boundwise.graphical._engine import Engine
from boundwise.graphical._evidence import load_evidence
from boundwise.graphical._explanation import Explanation
from boundwise.graphical._info import Info, info
from boundwise.graphical._joint import factor_marginals, joint
from boundwise.graphical._joint_result import FactorMarginals, Joint
from boundwise.graphical._lazy import LazyModel
from boundwise.graphical._marginal import marginal, marginals
from boundwise.graphical._marginal_result import Marginal, Marginals
from boundwise.graphical._model import Model, load
from boundwise.graphical._most_probable import MostProbable, most_probable
from boundwise.graphical._partition import log_partition
from boundwise.graphical._partition_result import LogPartition
from boundwise.graphical._sample import Samples, sample

__version__: str = _native.VERSION

__all__ = [
    "Batch",
    "BoundwiseError",
    "BoundwiseWarning",
    "Engine",
    "EvidenceError",
    "Explanation",
    "FactorMarginals",
    "FormatError",
    "ImpossibleEvidenceError",
    "Info",
    "Joint",
    "LazyModel",
    "LimitError",
    "LogPartition",
    "Marginal",
    "Marginals",
    "Model",
    "ModelError",
    "MostProbable",
    "Samples",
    "factor_marginals",
    "info",
    "joint",
    "load",
    "load_evidence",
    "log_partition",
    "marginal",
    "marginals",
    "most_probable",
    "sample",
]
