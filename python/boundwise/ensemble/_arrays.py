"""Checks and converts the arrays of this package. The Rust core sees only arrays that passed through here.

Members always leave as a fresh array of bytes, so the core may change them in place.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundwise import _options, _tables
from boundwise.ensemble import _labels
from boundwise.errors import BoundwiseError, EvidenceError, LimitError, ModelError

Floats = NDArray[np.float64]
Packed = NDArray[np.uint8]

MOST_CLASSES = 256
# Of one chain, coupling or sample.
MOST_NUMBERS = 1 << 30
_LARGEST_SMOOTHING = 1e100


def numeric(name: str, values: object, error: type[BoundwiseError] = ModelError) -> NDArray[Any]:
    """An array of real numbers, with NaN for masked entries and None."""
    try:
        array = _tables.as_array(values)
        if array.dtype == object and array.ndim > 0:
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise error(f"{name} must be an array of numbers, with rows of equal length") from None
    if array.dtype.kind not in "biuf":
        found = (
            "text" if array.dtype.kind in "US" else type(values).__name__ if array.ndim == 0 else array.dtype
        )
        raise error(f"{name} must be an array of numbers, not {found}")
    return array


def floats(name: str, values: object, error: type[BoundwiseError] = ModelError) -> Floats:
    return numeric(name, values, error).astype(np.float64, order="C")


def of_classes(name: str, values: object, error: type[BoundwiseError] = ModelError) -> Floats:
    """Floats whose last axis runs over the classes, in the order of their labels if they have any."""
    return _labels.by_class(name, floats(name, values, error), values)


def first_index(wrong: NDArray[np.bool_]) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(wrong.argmax(), wrong.shape)))


def entry(name: str, index: tuple[int, ...]) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def check_size(what: str, *shape: int) -> None:
    if (size := math.prod(shape)) > MOST_NUMBERS:
        raise LimitError(f"{what} has {size:,} entries, past the limit of {MOST_NUMBERS:,}")


def check_classes(classes: int) -> None:
    if classes > MOST_CLASSES:
        raise LimitError(f"{classes} classes are past the limit of {MOST_CLASSES}")


@dataclass(frozen=True)
class Members:
    """Members as bytes, and the type in which the caller gets them back."""

    packed: Packed
    dtype: np.dtype[Any]
    # On a grid, the axes that the caller has for the cells.
    cells: tuple[int, ...] | None = None
    # If some cells are inactive, the flags in that shape, and the caller's array with what they hold.
    active: NDArray[np.bool_] | None = None
    frame: NDArray[Any] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The caller's shape."""
        return (*self.packed.shape[:-1], *(self.cells or self.packed.shape[-1:]))

    @property
    def sites(self) -> int:
        return int(self.packed.shape[-1])

    @property
    def flat(self) -> Packed:
        """A view of shape (members, sites)."""
        return self.packed.reshape(-1, self.sites)

    @property
    def runs(self) -> Packed:
        """A view of shape (runs, members, sites)."""
        return self.packed.reshape(-1, *self.packed.shape[-2:])

    def some_runs(self, runs: slice) -> "Members":
        frame = None if self.frame is None else self.frame[runs]
        return dataclasses.replace(self, packed=self.packed[runs], frame=frame)

    def unpacked(self) -> NDArray[Any]:
        if self.frame is None:
            return self.packed.astype(self.dtype).reshape(self.shape)
        whole = self.frame.copy()
        whole[..., self.active] = self.packed
        return whole


_SHAPES = {1: "(sites,)", 2: "(members, sites)", 3: "(runs, members, sites)"}


def members(
    values: ArrayLike,
    classes: int | None,
    *,
    axes: tuple[int, ...] = (2, 3),
    name: str = "members",
    advice: str = "",
) -> Members:
    """Members with one of these numbers of `axes`, and classes below `classes` if that is known."""
    array = numeric(name, _labels.aligned(values, -1))
    if array.ndim not in axes or array.size == 0:
        shapes = " or ".join(_SHAPES[count] for count in axes)
        nonzero = ", with none of them 0" if array.ndim in axes else ""
        on_grid = "; for cells of a grid, pass grid=" if array.ndim > 3 and axes == (2, 3) else ""
        raise ModelError(f"{name} must have shape {shapes}{nonzero}, not {array.shape}{on_grid}")
    count = classes or MOST_CLASSES
    # Read as unsigned, a negative integer is huge, so one pass checks both ends.
    whole = array.dtype.kind in "iu" and array.dtype.isnative
    if not (whole and array.view(f"u{array.itemsize}").max() < min(count, 128)):
        wrong = (array < 0) | (array > count - 1)
        if array.dtype.kind == "f":
            wrong |= array != np.floor(array)
        if wrong.any():
            index = first_index(wrong)
            valid = "0 and 1" if count == 2 else f"the whole numbers from 0 to {count - 1}"
            found = "NaN or masked" if np.isnan(array[index]) else array[index]
            raise ModelError(f"{entry(name, index)} is {found}; the classes are {valid}{advice}")
    holds = array.dtype.kind in "iu" and np.iinfo(array.dtype).max >= count - 1
    keeps_type = holds or (array.dtype.kind == "b" and count == 2)
    return Members(array.astype(np.uint8, order="C"), array.dtype if keeps_type else np.dtype(np.int64))


def log_table(name: str, values: object) -> Floats:
    """A new array of log-likelihoods, with the classes in the order of their labels."""
    return _labels.by_class(name, floats(name, _labels.aligned(values, -2), EvidenceError), values)


def check_log_likelihood(logs: Floats, *, steps: bool = False) -> None:
    """Asks for the shape ([steps,] sites, classes), and writes zeros where a site is not observed."""
    name = "log_likelihoods" if steps else "log_likelihood"
    if logs.ndim != 2 + steps or 0 in logs.shape[-2:]:
        wanted = "(steps, sites, classes)" if steps else "(sites, classes)"
        advice = "; gaussian() makes it from observations" if logs.ndim == 1 + steps else ""
        raise EvidenceError(f"{name} must have shape {wanted}, not {logs.shape}{advice}")
    check_classes(logs.shape[-1])
    check_size("a chain for these observations", *logs.shape[-2:], logs.shape[-1])
    if not (logs < math.inf).all():
        logs[np.isnan(logs).all(axis=-1)] = 0.0
        if (wrong := ~(logs < math.inf)).any():
            index = first_index(wrong)
            raise EvidenceError(
                f"{entry(name, index)} is {logs[index]}; it must be finite or -inf, "
                "or NaN or masked for every class of a site that is not observed"
            )


def means(values: ArrayLike) -> Floats:
    centres = of_classes("means", values)
    if centres.ndim != 1 or centres.size == 0 or not np.isfinite(centres).all():
        raise ModelError(f"means must be a list with one finite number for each class, not {values!r}")
    return centres


def spreads(values: ArrayLike) -> Floats:
    sd = floats("sd", values)
    if (wrong := ~((sd > 0) & (sd < math.inf))).any():
        raise ModelError(f"sd must be positive and finite, not {sd[first_index(wrong)]}")
    return sd


def check_readings(y: Floats) -> None:
    if (wrong := np.isinf(y)).any():
        place = entry("y", first_index(wrong))
        raise EvidenceError(f"{place} is infinite; an observation is finite, or NaN if it is missing")


def check_sites(ensemble: Members, logs: Floats) -> None:
    if ensemble.sites != logs.shape[-2]:
        raise EvidenceError(
            f"the members have {ensemble.sites} sites and the log-likelihood has {logs.shape[-2]}; "
            f"their shapes are {ensemble.shape} and {logs.shape}"
        )


def smoothing(value: object) -> float | None:
    """A fixed smoothing, or None for "auto"."""
    if isinstance(value, str) and value == "auto":
        return None
    try:
        if (number := _options.non_negative("smoothing", value)) <= _LARGEST_SMOOTHING:
            return number
    except ModelError:
        pass
    raise ModelError(f'smoothing must be "auto" or a finite number, at least 0, not {value!r}')


def seed(value: object) -> int:
    """Like every seed, but a NumPy generator, such as the one that a forecast gets, may also draw it."""
    if isinstance(value, np.random.Generator):
        return int(value.integers(2**64, dtype=np.uint64))
    return _options.seed(value)


def frozen(array: Floats) -> Floats:
    array.flags.writeable = False
    return array
