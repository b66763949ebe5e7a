"""Users' own parameters: where they start, what they are called, and which of them are positive."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from boundwise import _options
from boundwise._text import listed, quoted
from boundwise.errors import ModelError
from boundwise.phasetype import _labels
from boundwise.phasetype._arrays import Flags, Floats, floats
from boundwise.phasetype._structure import Structure

_MOST_STARTS = 10_000
# How far further starts lie from the first, in the coordinates of the search.
_SCATTER = 1.5


@dataclass(frozen=True)
class Parameters:
    """Its functions take a vector, even where the user's take a dict."""

    names: list[str]
    initial: Floats
    positive: Flags
    theta_of: Callable[[Floats], Any]
    log_prior: Callable[[Floats], Any] | None


def checked(
    structure: Structure, theta_of: Any, initial: Any, names: Any, positive: Any, log_prior: Any
) -> Parameters:
    if not callable(theta_of) or not (log_prior is None or callable(log_prior)):
        raise ModelError("theta_of and log_prior must be functions of the parameters")
    keys = None if names is None else _checked_names(names)
    if (own := _keys(initial)) is not None and keys is None and not all(map(_labels.is_position, own)):
        keys = own
    start = np.atleast_1d(floats("initial", _by_name("initial", initial, keys)))
    if start.ndim != 1 or not len(start) or not np.isfinite(start).all():
        raise ModelError(f"initial must be a vector of finite numbers, not {initial!r:.80}")
    if keys is not None and len(keys) != len(start):
        raise ModelError(f"names must have a name for each of the {len(start)} parameters, not {len(keys)}")
    if isinstance(positive, Mapping) and keys is not None:
        positive = dict.fromkeys(keys, True) | dict(positive)
    given = floats("positive", _by_name("positive", positive, keys))
    if given.shape not in ((), start.shape) or not np.isin(given, (0, 1)).all():
        raise ModelError(f"positive must be True, False, or one of them for each of {len(start)} parameters")
    flags = np.broadcast_to(given == 1, start.shape)
    if (wrong := flags & (start <= 0)).any():
        index = int(wrong.argmax())
        raise ModelError(
            f"initial[{index if keys is None else quoted(keys[index])}] is {start[index]:g}; make it "
            "positive, or pass positive=False for it"
        )
    if isinstance(initial, Mapping) and keys is not None:
        theta_of, log_prior = _taking_dicts(theta_of, keys), log_prior and _taking_dicts(log_prior, keys)
    elif (entries := structure.theta_names) and len(entries) == len(start) and _is_identity(theta_of, start):
        # The parameters are theta itself, so they have its names, and any of their own must agree.
        keys = keys or list(entries)
        if keys != list(entries) and set(keys) == set(entries):
            theta_of = _taking_dicts(dict, keys)
    shown = [f"parameter {index}" for index in range(len(start))] if keys is None else list(map(str, keys))
    return Parameters(shown, start, flags, theta_of, log_prior)


def scattered(initial: Floats, starts: object, random: np.random.Generator) -> list[Floats]:
    """`starts` points in the coordinates of the search, of which the first is `initial`."""
    count = _options.count("starts", starts, most=_MOST_STARTS)
    return [initial, *(initial + _SCATTER * random.standard_normal((count - 1, len(initial))))]


def _checked_names(names: Any) -> list[Any]:
    listing = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if len(set(map(str, listing))) < len(listing):
        raise ModelError(f"names must all differ, unlike {listed(listing)}")
    return listing


def _keys(values: Any) -> list[Any] | None:
    if isinstance(values, Mapping):
        return list(values)
    return (
        _labels.of(values)
        if hasattr(values, "iloc") and values.ndim == 1 and not _labels.only_count(values)
        else None
    )


def _by_name(name: str, values: Any, keys: list[Any] | None) -> Any:
    """A mapping or a labelled Series as a list in the order of `keys`, or of its own numbers."""
    if (own := _keys(values)) is None:
        return values
    for wanted in (keys or [], range(len(own))):
        if len(wanted) == len(own) and set(wanted) == set(own):
            return [values[key] for key in wanted]
    if keys is None and not isinstance(values, Mapping):
        return values
    raise ModelError(
        f"{name} has the labels {listed(own)}, but the parameters are {listed(keys or range(len(own)))}"
    )


def _taking_dicts(function: Callable[[Any], Any], keys: list[Any]) -> Callable[[Floats], Any]:
    return lambda vector: function(dict(zip(keys, vector.tolist(), strict=True)))


def _is_identity(theta_of: Callable[[Floats], Any], start: Floats) -> bool:
    # Distinct values, since equal ones would hide a reordering.
    probe = start * (1 + 1e-9 * np.arange(len(start)))
    theta = theta_of(probe.copy())
    return isinstance(theta, np.ndarray | list | tuple) and np.array_equal(theta, probe)
