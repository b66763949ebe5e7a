"""Labels of sites and classes, as pandas objects and the headers of files give them.

Labels win over positions. Where they cannot be matched and the order is in doubt, there is a warning or
an error.
"""

import itertools
import numbers
import sys
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boundwise import _cells, _tables
from boundwise._text import listed, quoted
from boundwise._warnings import warn
from boundwise.errors import EvidenceError

Labels = tuple[Hashable, ...]
_MOST_NAMED = 3


class Labelled(np.ndarray[Any, np.dtype[Any]]):
    """An array that remembers the labels of its sites, so that `gaussian` can hand them on to `update`.

    Copies, arithmetic and the choice of steps keep them. Whatever might move a site loses them.
    """

    _sites: Labels | None = None
    _axis = -1

    def __getitem__(self, key: Any) -> Any:
        part = np.asarray(self)[key]
        leading = isinstance(key, int | np.integer | slice) and self.ndim > -self._axis
        return attach(part, self._sites, self._axis) if leading else part

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        elementwise = method == "__call__" and ufunc.signature is None and ufunc.nout == 1
        plain = [np.asarray(item) if isinstance(item, Labelled) else item for item in inputs]
        for at, item in enumerate(inputs):
            if elementwise and isinstance(item, Labelled) and item._sites and self._sites:
                plain[at] = in_order(plain[at], item._axis, item._sites, self._sites)
        targets = options.get("out")
        if targets is not None:
            options["out"] = tuple(np.asarray(item) if item is not None else None for item in targets)
        result = getattr(ufunc, method)(*plain, **options)
        if targets is not None and len(targets) == 1:
            return targets[0]
        return attach(result, self._sites, self._axis) if elementwise else result

    def copy(self, order: Any = "C") -> Any:
        return attach(np.asarray(self).copy(order), self._sites, self._axis)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return attach, (np.asarray(self), self._sites, self._axis)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def attach(array: NDArray[Any], sites: Labels | None, axis: int) -> NDArray[Any]:
    """`array` with these labels along `axis`, which counts from the end."""
    if sites is None or _counts(sites, (0,)) or np.ma.isMaskedArray(array):
        return array
    labelled = array.view(Labelled)
    labelled._sites, labelled._axis = sites, axis
    return labelled


def of(values: Any, axis: int) -> Labels | None:
    """The labels along `axis`, which counts from the end. A list has those of its first labelled item."""
    if isinstance(values, Labelled):
        return values._sites if values._axis == axis else None
    if isinstance(values, list | tuple):
        nested = values if values and not np.isscalar(values[0]) else ()
        return next(filter(None, (of(item, axis) for item in nested)), None)
    pandas, xarray = sys.modules.get("pandas"), sys.modules.get("xarray")
    index = None
    if pandas is not None and isinstance(values, pandas.Series | pandas.DataFrame) and values.ndim >= -axis:
        index = values.axes[axis]
    elif xarray is not None and isinstance(values, xarray.DataArray) and values.ndim >= -axis:
        index = values.indexes.get(values.dims[axis])
    return None if index is None else tuple(index.tolist())


def aligned(values: Any, axis: int) -> Any:
    """A list with the sites of each labelled item in the order of the first. Anything else is as it was."""
    if not isinstance(values, list | tuple) or (first := of(values, axis)) is None:
        return values
    return [
        item if (own := of(item, axis)) is None else _in_order_of_first(item, axis, own, first)
        for item in values
    ]


def _in_order_of_first(item: Any, axis: int, own: Labels, first: Labels) -> NDArray[Any]:
    array = _tables.as_array(aligned(item, axis))
    return in_order(array, axis, own, first) if len(own) == len(first) else array


def in_order(array: NDArray[Any], axis: int, found: Labels | None, wanted: Labels | None) -> NDArray[Any]:
    """`array`, whose sites along `axis` are `found`, in the order of `wanted`."""
    places = site_order(found, wanted)
    return array if places is None else np.take(array, places, axis)


def site_order(
    found: Sequence[Hashable] | None, wanted: Sequence[Hashable] | None, source: str = ""
) -> list[int] | None:
    """Where each wanted site is among those found, or None if they are to be taken as they come.

    Args:
        source: What a warning starts with, such as a file's name.
    """
    if found == wanted or (found is not None and wanted is not None and len(found) != len(wanted)):
        return None
    if found is None or wanted is None:
        return _order_of_numbers(found, wanted, source)
    for own, other in ((list(found), list(wanted)), (list(map(key, found)), list(map(key, wanted)))):
        places = {name: place for place, name in enumerate(own)}
        if own == other:
            return None
        if len(places) == len(own) and places.keys() == set(other):
            return [places[name] for name in other]
    # Labels that only count say nothing that positions do not.
    if _counts(wanted):
        return _order_of_numbers(found, None, source)
    if _counts(found):
        return _order_of_numbers(None, wanted, source)
    known = set(other)
    strange = [name for name, plain in zip(found, own, strict=True) if plain not in known]
    absent = [name for name, plain in zip(wanted, other, strict=True) if plain not in places]
    cause = (
        f"the observations have {_some(strange)} where the members have {_some(absent)}"
        if strange and absent
        else "a site's name comes twice"
    )
    if any(mine != theirs and mine in known for mine, theirs in zip(own, other, strict=True)):
        raise EvidenceError(f"{cause}, and other sites are in another order; give both the same names")
    warn(f"{source}{cause}, so the sites are taken in the order in which they come")
    return None


def _order_of_numbers(
    found: Sequence[Hashable] | None, wanted: Sequence[Hashable] | None, source: str
) -> list[int] | None:
    """Only one side has labels. If they are the sites' numbers, they still say where each site belongs."""
    labels = found or wanted or ()
    values = [value for value in map(key, labels) if isinstance(value, float)]
    steps = {later > earlier for earlier, later in itertools.pairwise(values) if later != earlier}
    if len(values) < len(labels) or False not in steps:
        return None
    if found is not None and _counts(sorted(values)):
        return np.argsort(values).tolist()  # type: ignore[no-any-return]
    side, other = ("observations", "members") if found is not None else ("members", "observations")
    if True in steps or _counts(sorted(values)):
        warn(
            f"{source}the sites of the {side} are numbered out of order ({_some(labels)}), and the {other} "
            "have no such labels, so the sites are taken in the order in which they come"
        )
    return None


def by_class(name: str, array: NDArray[Any], values: Any, axis: int = -1) -> NDArray[Any]:
    """`array`, which was made of `values`, with its classes along `axis` in the order of their labels."""
    if array.ndim < -axis or (labels := of(values, axis)) is None:
        return array
    if isinstance(values, list | tuple):
        return np.array([by_class(name, *pair, axis) for pair in zip(array, values, strict=True)])
    classes = [value for value in map(key, labels) if isinstance(value, float)]
    if len(classes) < len(labels):
        return array
    if _counts(sorted(classes), (0,)):
        return np.take(array, np.argsort(classes), axis)
    if len(labels) > 1:
        warn(
            f"{name} has the labels {_some(labels)}, but the classes are 0 to {len(labels) - 1}, "
            "so its entries are taken in the order in which they come"
        )
    return array


def key(label: Hashable) -> Hashable:
    """What is left of a label without its spelling: "A" is "a", and "1500.0" is 1500."""
    if isinstance(label, numbers.Real | np.bool_):
        return float(label)
    if not isinstance(label, str):
        return label
    # A name that looks like a formula was written with a quote before it.
    text = label.strip().removeprefix("'")
    return text.casefold() if (value := _cells.as_number(text)) is None else value


def _counts(labels: Sequence[Hashable], firsts: tuple[int, ...] = (0, 1)) -> bool:
    return any(all(key(label) == at for at, label in enumerate(labels, first)) for first in firsts)


def _some(labels: Sequence[Hashable]) -> str:
    if len(labels) <= _MOST_NAMED + 1:
        return listed(labels)
    return ", ".join(map(quoted, labels[:_MOST_NAMED])) + f" and {len(labels) - _MOST_NAMED} more"
