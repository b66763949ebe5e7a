"""Gates as the extension and pickles hold them: a code for the kind, and one flat array of numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boundwise import gates
from boundwise._text import quoted
from boundwise.errors import ModelError
from boundwise.graphical import _labels

# Pickles hold these codes, so they never change. The bindings have the same list.
TABLE, _AND, _OR, _XOR, _AT_LEAST, _NOISY_OR, _NOISY_MAX, _NOISY_MAX_DESCENDING, CLAUSE = range(9)
_LOGICAL: dict[int, Any] = {_AND: gates.And, _OR: gates.Or, _XOR: gates.Xor}


def is_gate(owner: str, value: object) -> bool:
    if isinstance(value, type) and issubclass(value, gates.Gate):
        raise ModelError(f"{owner} is the class {value.__name__}; call it, as in gates.{value.__name__}(...)")
    return isinstance(value, gates.Gate)


def encode(owner: str, gate: Any, scope: Sequence[_labels.Variable]) -> tuple[int, NDArray[np.float64]]:
    """Checks a gate against its scope. Messages call its factor `owner`."""
    owner = f"the {type(gate).__name__} gate of {owner}"
    has_output = not isinstance(gate, gates.Clause)
    if has_output and not scope:
        raise ModelError(f"{owner} has an empty scope; it needs its inputs and then its output")
    inputs = scope[: len(scope) - has_output]
    if isinstance(gate, gates.NoisyMax):
        numbers = _noisy_max(owner, gate, inputs, scope[-1])
        return _NOISY_MAX_DESCENDING if gate.descending else _NOISY_MAX, numbers
    for variable in scope:
        if variable.cardinality != 2:
            problem = f"{quoted(variable.name)} has {variable.cardinality}"
            raise ModelError(f"{owner} needs variables of 2 states, and {problem}; NoisyMax takes any number")
    if isinstance(gate, gates.Clause):
        return CLAUSE, _by_input(owner, gate, "signs", inputs)
    if isinstance(gate, gates.NoisyOr):
        return _NOISY_OR, np.append(_by_input(owner, gate, "strengths", inputs), gate.leak)
    if isinstance(gate, gates.AtLeast):
        return _AT_LEAST, np.append(_by_input(owner, gate, "negated", inputs), gate.k)
    for code, kind in _LOGICAL.items():
        if isinstance(gate, kind):
            return code, _by_input(owner, gate, "negated", inputs)
    raise ModelError(f"{owner} is of no known kind; use one of the classes of boundwise.gates")


def _by_input(owner: str, gate: Any, name: str, inputs: Sequence[_labels.Variable]) -> NDArray[np.float64]:
    given = getattr(gate, name)
    values = np.zeros(len(inputs)) if given is None else np.asarray(given, dtype=np.float64)
    _check_count(owner, gate, name, len(values), len(inputs))
    for axis in _labels.axes_of(gate._labelled.get("inputs")):
        names = [str(variable.name) for variable in inputs]
        order = _labels.order(f"{name} in {owner}", "inputs", axis, names, len(names), ModelError)
        values = values if order is None else values[order]
    return values


def _check_count(owner: str, gate: gates.Gate, name: str, count: int, inputs: int) -> None:
    if count != inputs:
        rest = "variables" if isinstance(gate, gates.Clause) else "inputs before its output"
        raise ModelError(f"{owner} has {count} items in {name}, but its scope has {inputs} {rest}")


def _noisy_max(
    owner: str, gate: Any, inputs: Sequence[_labels.Variable], output: _labels.Variable
) -> NDArray[np.float64]:
    _check_count(owner, gate, "tables", len(gate.tables), len(inputs))
    leak = gate.leak
    if leak is None:
        leak = np.arange(output.cardinality) == (output.cardinality - 1 if gate.descending else 0)
    parts = []
    scopes = [*([variable, output] for variable in inputs), [output]]
    for index, (values, scope) in enumerate(zip([*gate.tables, leak], scopes, strict=True)):
        key = index if index < len(inputs) else "leak"
        about = f"table {index} of {owner}" if index < len(inputs) else f"the leak of {owner}"
        if key in gate._labelled:
            values = _labels.aligned(about, values, gate._labelled[key], scope)
            values = gates._distributions(about, values, len(scope), "an array of probabilities")
        if values.shape != (shape := tuple(variable.cardinality for variable in scope)):
            raise ModelError(f"{about} has shape {values.shape}; its variables need {shape}")
        parts.append(values.ravel())
    return np.concatenate(parts, dtype=np.float64)


def decode(code: int, shape: Sequence[int], numbers: NDArray[np.float64]) -> tuple[gates.Gate, int]:
    """The gate that `numbers` start with, on variables of `shape` states, and how many numbers it took."""
    inputs = len(shape) - 1
    if code in (_NOISY_MAX, _NOISY_MAX_DESCENDING):
        rows = numbers[: (sum(shape[:-1]) + 1) * shape[-1]].reshape(-1, shape[-1])
        *tables, leak = np.split(rows, np.cumsum(shape[:-1], dtype=int))
        return gates.NoisyMax(tables, leak[0], descending=code == _NOISY_MAX_DESCENDING), rows.size
    if code == _NOISY_OR:
        return gates.NoisyOr(numbers[:inputs], numbers[inputs]), inputs + 1
    flags = numbers[: inputs + (code == CLAUSE)].astype(bool).tolist()
    if code == CLAUSE:
        return gates.Clause(flags), len(flags)
    negated = flags if any(flags) else None
    if code == _AT_LEAST:
        return gates.AtLeast(int(numbers[inputs]), negated=negated), inputs + 1
    return _LOGICAL[code](negated=negated), inputs


def by_variable(
    code: int, scope: Sequence[int], shape: Sequence[int], numbers: NDArray[np.float64]
) -> tuple[object, ...]:
    """What a gate says, in a form that does not depend on the order of its inputs."""
    is_noisy_max = code in (_NOISY_MAX, _NOISY_MAX_DESCENDING)
    inputs, said, start = len(scope) - (code != CLAUSE), {}, 0
    for variable, states in zip(scope[:inputs], shape, strict=False):
        end = start + (states * shape[-1] if is_noisy_max else 1)
        said[variable], start = numbers[start:end].tobytes(), end
    return code, said, numbers[start:].tobytes()
