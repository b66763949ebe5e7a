"""From what a user calls a variable or a state to its index.

An integer is an index. Text, a float or a Boolean is a name if it spells one, and only otherwise an index.
Where a number could be either, and the two readings differ, there is a warning.
"""

import difflib
import functools
import numbers
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from boundwise._text import listed, quoted
from boundwise._warnings import warn
from boundwise.errors import EvidenceError

_MOST_LISTED_IN_FULL = 20
_MOST_COMPARED = 20_000
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,4})?", re.ASCII)
_SPELLINGS = {True: ("true", "yes", "1", "1.0"), False: ("false", "no", "0", "0.0")}


def as_index(key: object, count: int) -> int | None:
    """The index below `count` that `key` is or spells, if any."""
    if isinstance(key, str):
        key = int(key) if key.isascii() and key.isdigit() and len(key) < 20 else None
    if isinstance(key, bool) or not isinstance(key, numbers.Real | int):
        return None
    return int(key) if 0 <= key < count and key == int(key) else None  # type: ignore[operator,arg-type]


def as_number(key: object) -> Decimal | None:
    """The number that `key` is or spells, so that `1`, `1.0` and `"1"` compare equal."""
    text = key if isinstance(key, str) else str(key) if isinstance(key, numbers.Number) else ""
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def is_integer(key: object) -> bool:
    return isinstance(key, int | np.integer) and not isinstance(key, bool)


def lookalike(key: object, names: Sequence[str] | None) -> int | None:
    """The one name that differs from `key` only in how Unicode spells its accents and spaces, if any."""
    if not isinstance(key, str):
        return None

    def seen(name: str) -> str:
        return unicodedata.normalize("NFC", name).replace("\N{NO-BREAK SPACE}", " ")

    wanted = seen(key)
    matches = [index for index, name in enumerate(names or ()) if seen(name) == wanted]
    return matches[0] if len(matches) == 1 else None


def choices(noun: str, key: object, names: Sequence[str] | None, count: int) -> str:
    """What would have been right in place of `key`, as in `states are "yes" and "no"`."""
    if count == 0:
        return f"list of {noun} is empty"
    numbered = f"{noun} are numbered 0 to {count - 1}"
    if names is None:
        return numbered
    if count > _MOST_LISTED_IN_FULL and isinstance(key, str):
        folded = {name.casefold(): name for name in names}
        wanted = key.casefold()[:200]
        near = (
            [wanted] if wanted in folded else difflib.get_close_matches(wanted, list(folded)[:_MOST_COMPARED])
        )
        if near:
            return f"nearest {noun} by name are {listed([folded[name] for name in near])}"
    return f"{noun if isinstance(key, str) else numbered + ', and'} are {listed(names)}"


class StateNames:
    """Finds the state that a label names. It never reads a label as an index."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._by_text = {name: index for index, name in enumerate(names)}

    @functools.cached_property
    def by_number(self) -> dict[Decimal, list[int]]:
        """The states whose names are numbers."""
        states: dict[Decimal, list[int]] = {}
        for index, name in enumerate(self._names):
            if (number := as_number(name)) is not None:
                states.setdefault(number, []).append(index)
        return states

    def find(self, label: object) -> int | None:
        if (index := self._by_text.get(str(label))) is not None:
            return index
        if isinstance(label, bool | np.bool_):
            spellings = _SPELLINGS[bool(label)]
            matches = [index for index, name in enumerate(self._names) if name.lower() in spellings]
        elif (number := as_number(label)) is not None:
            matches = self.by_number.get(number, [])
        else:
            return lookalike(label, self._names) if len(self._names) <= _MOST_COMPARED else None
        return matches[0] if len(matches) == 1 else None

    def could_pass_for_indices(self) -> bool:
        """Whether some state is named by the index of another."""
        by_number = self.by_number
        return any(by_number.get(Decimal(index), [index]) != [index] for index in range(len(self._names)))


def state_index(owner: str, key: object, names: Sequence[str] | None, count: int) -> int:
    """The index of a state of the variable that messages call `owner`."""
    if names is None:
        index = int(key) if isinstance(key, bool | np.bool_) and count == 2 else as_index(key, count)
    elif isinstance(key, str) and key in names:
        return names.index(key)
    else:
        index = _named_state(owner, key, names)
    if index is None:
        raise EvidenceError(f"{owner} has no state {quoted(key)}; its {choices('states', key, names, count)}")
    return index


def _named_state(owner: str, key: object, names: Sequence[str]) -> int | None:
    states = StateNames(names)
    by_name, by_index = states.find(key), as_index(key, len(names))
    if by_index is None:
        # With the states 1, 2 and 3, the integers 1 and 2 are indices. Taking 3 as a name would hide that.
        return None if is_integer(key) and states.could_pass_for_indices() else by_name
    about = f"state {quoted(key)} of {owner} is taken as"
    as_an_index = f"{about} an index, and so as {quoted(names[by_index])}"
    if by_name is None:
        if not is_integer(key) and len(states.by_number) == len(names):
            warn(f"{as_an_index}, since no state has that name; its states are {listed(names)}")
        return by_index
    if by_name == by_index:
        return by_name
    if is_integer(key):
        warn(f"{as_an_index}; write {quoted(names[by_name])} for the state of that name")
        return by_index
    warn(
        f"{about} the name {quoted(names[by_name])}, and not as the index of {quoted(names[by_index])}; "
        "give the name as text to say which is meant"
    )
    return by_name
