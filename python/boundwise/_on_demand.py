"""A dict whose values are made when they are first used."""

import itertools
from collections.abc import Callable, Hashable, ItemsView, Iterable, Iterator, ValuesView
from typing import Any, TypeVar

Value = TypeVar("Value")
Kind = TypeVar("Kind", bound="OnDemand[Any]")


class OnDemand(dict[Any, Value]):
    """Until a value is made, the dict holds its position as an `int`. No method may let that be seen."""

    _make: Callable[[int], Value] | None = None

    @classmethod
    def _made_by(cls: type[Kind], keys: Iterable[Hashable], make: Callable[[int], Any]) -> Kind:
        made = cls(zip(keys, itertools.count()))
        made._make = make
        return made

    def _value(self, held: Any) -> Value:
        return self._make(held) if type(held) is int and self._make is not None else held

    def _passing_items(self) -> Iterator[tuple[Any, Value]]:
        """The items, without keeping the values that this makes."""
        return ((key, self._value(held)) for key, held in super().items())

    def __getitem__(self, key: Any) -> Value:
        held = super().__getitem__(key)
        if (value := self._value(held)) is not held:
            self[key] = value
        return value

    def __iter__(self) -> Iterator[Any]:
        # `dict(self)`, `copy()` and `|` read a dict's memory directly, unless it has its own `__iter__`.
        return super().__iter__()

    def get(self, key: Any, default: Any = None, /) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def setdefault(self, key: Any, default: Any = None, /) -> Any:
        super().setdefault(key, default)
        return self[key]

    def pop(self, key: Any, /, *default: Any) -> Any:
        return self._value(super().pop(key)) if key in self else super().pop(key, *default)

    def popitem(self) -> tuple[Any, Value]:
        key, held = super().popitem()
        return key, self._value(held)

    def values(self) -> ValuesView[Value]:  # type: ignore[override]
        return _Values(self)

    def items(self) -> ItemsView[Any, Value]:  # type: ignore[override]
        return _Items(self)

    def __eq__(self, other: object) -> bool:
        return dict(self) == dict(other) if isinstance(other, dict) else NotImplemented

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return repr(dict(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


class _Values(ValuesView[Any]):
    _mapping: dict[Any, Any]

    def __reversed__(self) -> Iterator[Any]:
        return (self._mapping[key] for key in reversed(self._mapping))


class _Items(ItemsView[Any, Any]):
    _mapping: dict[Any, Any]

    def __reversed__(self) -> Iterator[tuple[Any, Any]]:
        return ((key, self._mapping[key]) for key in reversed(self._mapping))
