"""Warnings that point at the user's own line, however deep in the package they arise."""

import os
import sys
import warnings

from boundwise.errors import BoundwiseWarning

_PACKAGE = os.path.dirname(__file__) + os.sep


def warn(message: str) -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BoundwiseWarning, stacklevel=level)
