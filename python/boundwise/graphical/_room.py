"""Room for the work on a whole model, and for an answer with a row for each case or draw."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from boundwise._native.engine import working_bytes
from boundwise.errors import LimitError
from boundwise.graphical._model import Model
from boundwise.graphical._schedule import checked_decisions


def check_budget(model: Model, options: dict[str, Any]) -> None:
    """Warns if the working copy of the model alone passes the memory budget."""
    checked_decisions(([], working_bytes(model._native)), options["memory"])


def zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    try:
        return np.zeros(shape, dtype)
    except (MemoryError, ValueError, OverflowError):
        size = " by ".join(f"{length:,}" for length in shape)
        raise LimitError(
            f"the system has no room for a result of {size} numbers; ask for it in parts"
        ) from None
