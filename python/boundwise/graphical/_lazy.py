"""A model that is read one variable at a time, and what one query has read of it."""

import dataclasses
import math
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundwise import _options
from boundwise._native.model import MOST_ENTRIES
from boundwise._text import listed, quoted
from boundwise._warnings import warn
from boundwise.errors import EvidenceError, ImpossibleEvidenceError, ModelError
from boundwise.gates import Gate
from boundwise.graphical import _entries, _gate_codes, _labels
from boundwise.graphical._evidence import Evidence, Finding, as_finding, check_mapping
from boundwise.graphical._model import Model

Entries = list[float] | NDArray[np.float64]
# As the engine takes a factor: its index (None for virtual evidence), each variable with its number of
# states and its observed state, the code of its kind, and its numbers.
Revealed = tuple[int | None, list[tuple[int, int, int | None]], int, Entries]

_MOST_STATES = 1_000_000
_LONGEST_LIST = 1 << 16
# The check of the evidence reads this many observed variables, this many neighbours of each, and, once a
# factor was not listed by all of its variables, this many variables in all.
_CHECKED_FINDINGS = 1000
_CHECKED_NEIGHBOURS = 4
_MOST_CHECKED = 20_000
_LEAST_CHECK_SECONDS = 0.05
_RULE = (
    "every variable of a factor must list it, so in a Bayesian network a parent lists its children's tables"
)


@dataclasses.dataclass(frozen=True)
class LazyModel:
    """A model that is too large to load, or infinite. A query reads only the variables near it.

    A variable may be any hashable value. There is at most one factor for each set of variables, and every
    variable of a factor must list it. Only `bw.marginal` takes a lazy model.

    Args:
        cardinality: A function from a variable to its number of states.
        factors_of: A function from a variable to all factors that name it. Each is `(scope, array)`, with
            one axis for each variable of the scope, or `(scope, gate)`. A query calls it at most once for
            each variable that it needs. At its end, it also reads observed variables and their neighbours,
            to check that no evidence was overlooked.
    """

    cardinality: Callable[[Any], int]
    factors_of: Callable[[Any], Iterable[tuple[Sequence[Any], ArrayLike | Gate]]]

    def __post_init__(self) -> None:
        for name in ("cardinality", "factors_of"):
            if not callable(function := getattr(self, name)):
                raise ModelError(f"{name} must be a function of a variable, not a {type(function).__name__}")

    def window(self, around: Hashable | list[Hashable], factors: int = 1000) -> Model:
        """A `Model` of the factors nearest to a variable, or to any in a list.

        Its variables are those that these factors name, the nearest first, and each is named by its text.
        It leaves out the rest of the model, so its answers are estimates for the whole, and not bounds.

        Args:
            around: A variable, or a list of variables.
            factors: The most factors to take. A finite model that has fewer is taken whole.
        """
        centres = list(around) if isinstance(around, list | set) else [around]
        if not centres:
            raise ModelError("around must be a variable or a list of variables, and not be empty")
        return Reading(self, centres[0], None).window(centres, _options.count("factors", factors, least=0))


class _Factor(NamedTuple):
    """A table has one axis for each variable, and a gate has the flat numbers that go with its code."""

    scope: tuple[int, ...]
    numbers: NDArray[np.float64]
    gate: Gate | None = None
    code: int = _gate_codes.TABLE


def _unknown(variable: Hashable, function: str, error: Exception) -> EvidenceError:
    cause = f"{function}({quoted(variable)}) raised {type(error).__name__}"
    return EvidenceError(f"the evidence names {quoted(variable)}, which the model does not know: {cause}")


class Reading:
    """The variables and factors of a lazy model that a query has met, by number. The query is number 0."""

    def __init__(self, model: LazyModel, query: Hashable, evidence: Evidence | None) -> None:
        self._model = model
        self._numbers: dict[Hashable, int] = {}
        self._variables: list[Hashable] = []
        self._cardinalities: list[int] = []
        self._factors: list[_Factor] = []
        self._indices: dict[frozenset[int], int] = {}
        # The factors that each variable listed when it was asked, and those that others listed for it.
        self._listed: dict[int, set[int]] = {}
        self._named_in: dict[int, list[int]] = {}
        # The variables that the bounds rest on. The check of the evidence asks about others too.
        self._read: set[int] = set()
        # The variable that listed each factor first.
        self._listers: list[int] = []
        # A factor, and a variable of its scope that did not list it.
        self._omissions: list[tuple[int, int]] = []
        self.findings: dict[int, Finding] = {}
        self._number(query)
        if evidence is not None:
            check_mapping(evidence)
        for variable, value in () if evidence is None else evidence.items():
            try:
                number = self._number(variable)
            except (LookupError, TypeError) as error:
                raise _unknown(variable, "cardinality", error) from error
            finding = as_finding(f"variable {quoted(variable)}", value, None, self._cardinalities[number])
            if isinstance(finding, list) and not any(finding):
                raise ImpossibleEvidenceError(f"every likelihood of variable {quoted(variable)} is zero")
            if finding is not None:
                self.findings[number] = finding

    def name(self, variable: int) -> Hashable:
        return self._variables[variable]

    def states(self, variable: int) -> tuple[int, ...]:
        return tuple(range(self._cardinalities[variable]))

    def scope(self, factor: int) -> tuple[Sequence[int], bool]:
        return self._factors[factor].scope, False

    def gate(self, factor: int) -> str | None:
        gate = self._factors[factor].gate
        return None if gate is None else type(gate).__name__

    def window(self, centres: list[Hashable], most: int) -> Model:
        """The first factors that a breadth-first walk from `centres` meets."""
        count, asked = len({self._number(centre) for centre in centres}), 0
        while asked < len(self._variables) and len(self._factors) < most:
            self._ask(asked)
            self._read.add(asked)
            asked += 1
        taken = self._factors[:most]
        count = max(count, 1 + max((max(factor.scope) for factor in taken), default=0))
        names = [str(variable) for variable in self._variables[:count]]
        if len(set(names)) < count:
            names = [repr(variable) for variable in self._variables[:count]]
        factors = [(factor.scope, self._values(factor)) for factor in taken]
        return Model(self._cardinalities[:count], factors, variables=names)

    def _values(self, factor: _Factor) -> NDArray[np.float64] | Gate:
        if factor.gate is None:
            return factor.numbers
        return _gate_codes.decode(factor.code, self._shape(factor.scope), factor.numbers)[0]

    def _shape(self, scope: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(self._cardinalities[member] for member in scope)

    def reveal(self, variable: int) -> list[Revealed]:
        """The variable's factors that are new, with the evidence applied."""
        known = len(self._factors)
        self._ask(variable)
        self._read.add(variable)
        revealed: list[Revealed] = [
            (index, *self._conditioned(self._factors[index])) for index in range(known, len(self._factors))
        ]
        if isinstance(likelihoods := self.findings.get(variable), list):
            revealed.append((None, [(variable, len(likelihoods), None)], _gate_codes.TABLE, likelihoods))
        return revealed

    def check_nothing_was_lost(self, limit: float | None, spent: float, *, hurry: bool) -> None:
        """Looks for factors and evidence that the query could not have seen, in what is left of `limit`.

        A query only ever meets a factor through a variable that lists it. So where a parent does not list
        its child's table, evidence on the child is out of the query's sight, and must be traced from there.
        """
        left = 0 if hurry else math.inf if limit is None else limit - spent
        deadline = time.monotonic() + max(left, _LEAST_CHECK_SECONDS)
        for factor, variable in self._omissions:
            scope, table, gate, code = self._factors[factor]
            if gate is None:
                sums = table.sum(axis=scope.index(self._listers[factor]))
                is_conditional = np.allclose(sums, sums.flat[0], rtol=1e-6, atol=0)
            else:
                is_conditional = code != _gate_codes.CLAUSE and self._listers[factor] == scope[-1]
            # The parents of a conditional table may leave it out, as long as nothing below it is observed.
            if not is_conditional:
                problem = f"that factors_of({quoted(self.name(variable))}) left out"
                warn(
                    f"{self._refuse(self._listers[factor], scope, problem)}; {_RULE}, or bounds may not hold"
                )
                break
        unread = [variable for variable in self.findings if variable not in self._read]
        if not (self._read and unread):
            return
        unused = []
        for variable in unread[:: -(-len(unread) // _CHECKED_FINDINGS)]:
            if time.monotonic() > deadline:
                break
            neighbours = self._neighbours(variable)
            if not neighbours:
                unused.append(self.name(variable))
            for neighbour in neighbours[:_CHECKED_NEIGHBOURS]:
                self._neighbours(neighbour)
        if unused:
            warn(
                f"the evidence on {listed(unused)} has no effect: no factor joins it to another variable, "
                "so its name may be misspelt"
            )
        if self._omissions:
            self._trace(unread, deadline)

    def _trace(self, starts: list[int], deadline: float) -> None:
        """Follows factors from `starts`. One that a variable of the query left out raises an error."""
        waiting, seen = deque(starts), set(starts)
        for _ in range(_MOST_CHECKED):
            if not waiting or time.monotonic() > deadline:
                break
            fresh = [each for each in self._neighbours(waiting.popleft()) if each not in seen]
            seen.update(fresh)
            waiting.extend(each for each in fresh if each not in self._read)
        if waiting:
            warn(f"some evidence may have been overlooked, and then the bounds do not hold: {_RULE}")

    def _neighbours(self, variable: int) -> list[int]:
        """The variables that share a factor with this one, as far as is known once it has been asked."""
        if variable not in self._listed:
            try:
                self._ask(variable)
            except ModelError:
                raise
            except Exception as error:
                # The query did not need this call, so a variable that some factor names may go without.
                if variable not in self._named_in:
                    raise _unknown(self.name(variable), "factors_of", error) from error
                self._listed[variable] = set()
        scopes = (self._factors[factor].scope for factor in self._named_in.get(variable, ()))
        return list(dict.fromkeys(member for scope in scopes for member in scope if member != variable))

    def _ask(self, variable: int) -> None:
        name = self._variables[variable]
        factors = self._model.factors_of(name)
        if not isinstance(factors, Iterable):
            raise ModelError(
                f"factors_of({quoted(name)}) must give a list of (scope, array), not {factors!r}"
            )
        own = {self._index(variable, self._checked(variable, factor)) for factor in factors}
        self._listed[variable] = own
        self._omissions += [(each, variable) for each in self._named_in.get(variable, ()) if each not in own]

    def _number(self, variable: Hashable) -> int:
        try:
            number = self._numbers.setdefault(variable, len(self._variables))
        except TypeError:
            raise ModelError(f"a variable must be hashable, and {quoted(variable)} is not") from None
        if number == len(self._variables):
            states = self._model.cardinality(variable)
            if type(states) is not int or not 0 < states <= _MOST_STATES:
                states = _options.count(f"cardinality({quoted(variable)})", states, most=_MOST_STATES)
            self._variables.append(variable)
            self._cardinalities.append(states)
        return number

    def _refuse(self, variable: int, scope: Sequence[int], problem: str) -> ModelError:
        names = listed([self._variables[member] for member in scope]) or "no variable"
        return ModelError(f"factors_of({quoted(self.name(variable))}) gives a factor on {names} {problem}")

    def _checked(self, variable: int, factor: Any) -> _Factor:
        try:
            names, values = factor
            if isinstance(names, str | set | frozenset):
                raise TypeError
            names = tuple(names)
        except (TypeError, ValueError):
            call = f"factors_of({quoted(self.name(variable))})"
            raise ModelError(
                f"{call} must give pairs of a tuple of variables and an array of numbers"
            ) from None
        scope = tuple(map(self._number, names))
        shape = self._shape(scope)
        if variable not in scope:
            raise self._refuse(variable, scope, "that does not name it")
        if len(set(scope)) < len(scope):
            raise self._refuse(variable, scope, "that names a variable twice")
        if type(values) is not np.ndarray or values.dtype != np.float64:
            place = f"on {listed(names)} of factors_of({quoted(self.name(variable))})"
            owner = f"the table {place}"
            axes = [_labels.Variable(name, None, count) for name, count in zip(names, shape, strict=True)]
            if _gate_codes.is_gate(f"the factor {place}", values):
                code, numbers = _gate_codes.encode(f"the factor {place}", values, axes)
                return _Factor(scope, numbers, values, code)
            values = _labels.aligned(owner, _entries.as_floats(owner, values, ModelError), values, axes)
        if values.shape != shape:
            raise self._refuse(variable, scope, f"with shape {values.shape}; its scope needs {shape}")
        if values.size > MOST_ENTRIES:
            raise self._refuse(variable, scope, f"with more entries than the limit of {MOST_ENTRIES}")
        if not 0 <= values.min() <= values.max() < np.inf:
            raise self._refuse(variable, scope, "whose entries are not all finite and not negative")
        # A copy, since the caller may use its array again; adding zero also turns -0.0 into 0.0.
        return _Factor(scope, values + 0.0)

    def _index(self, variable: int, factor: _Factor) -> int:
        """A factor's number. A model that contradicts itself is refused: the bounds would not hold for it."""
        scope = factor.scope
        index = self._indices.get(frozenset(scope))
        if index is None:
            for other in self._read.intersection(scope):
                problem = f"that factors_of({quoted(self.name(other))}) left out; {_RULE}"
                raise self._refuse(variable, scope, problem)
            index = self._indices[frozenset(scope)] = len(self._factors)
            self._factors.append(factor)
            self._listers.append(variable)
            for member in scope:
                self._named_in.setdefault(member, []).append(index)
                if member in self._listed:
                    self._omissions.append((index, member))
            return index
        if not self._are_same(self._factors[index], factor):
            problem = "that differs from an earlier one; a LazyModel has one factor for each scope"
            raise self._refuse(variable, scope, problem)
        return index

    def _are_same(self, known: _Factor, new: _Factor) -> bool:
        if known.gate is not None or new.gate is not None:
            first, second = (
                _gate_codes.by_variable(each.code, each.scope, self._shape(each.scope), each.numbers.ravel())
                for each in (known, new)
            )
            return first == second
        table = new.numbers.transpose([new.scope.index(member) for member in known.scope])
        return table.tobytes() == known.numbers.tobytes() or np.allclose(table, known.numbers, 1e-9, 0)

    def _conditioned(self, factor: _Factor) -> tuple[list[tuple[int, int, int | None]], int, Entries]:
        found = (self.findings.get(member) for member in factor.scope)
        states = [state if isinstance(state, int) else None for state in found]
        axes = list(zip(factor.scope, self._shape(factor.scope), states, strict=True))
        numbers = factor.numbers
        if factor.gate is None:
            numbers = numbers[tuple(slice(None) if state is None else state for state in states)].ravel()
            axes = [axis for axis in axes if axis[2] is None]
        # A list reaches the engine sooner, but takes four times the memory.
        return axes, factor.code, numbers.tolist() if numbers.size <= _LONGEST_LIST else numbers
