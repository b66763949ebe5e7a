"""Turns a ProbLog program into variables and gates. ProbLog itself parses and grounds it.

A probabilistic fact is a variable with a prior, an annotated disjunction is one variable that chooses among
its heads, and each rule is an AND and each atom an OR.
"""

import math
import os
from collections.abc import Hashable
from typing import Any

import numpy as np

from boundwise import gates
from boundwise._extras import require
from boundwise._text import quoted
from boundwise._warnings import warn
from boundwise.errors import LimitError, ModelError
from boundwise.graphical._circuit import FALSE, TRUE, Circuit, cycles

# ProbLog lets a probability, or the sum of a disjunction's, pass 0 or 1 by this much.
_ROUNDING = 1e-9
_LONGEST_BODY = 80
_TRUTH = ["false", "true"]

Factor = tuple[list[int], Any]


class _NotLinearError(Exception):
    """A recursive rule calls into its own cycle twice, or through a negation."""


def ground(program: object) -> tuple[list[str], list[list[str]], list[Factor]]:
    """The names of the variables, those of their states, and the factors."""
    problog = require("problog", extra="problog", purpose="Model.from_problog")
    formulas = problog.formula
    if not isinstance(program, str | problog.program.LogicProgram):
        advice = "; read the file first, as with path.read_text()" if isinstance(program, os.PathLike) else ""
        kind = type(program).__name__
        raise ModelError(f"program must be text or a program of the problog package, not a {kind}{advice}")
    try:
        source = problog.program.PrologString(program) if isinstance(program, str) else program
        formula = formulas.LogicFormula.create_from(source, label_all=True)
        if not all(isinstance(each, problog.constraint.ConstraintAD) for each in formula.constraints()):
            raise ModelError("the program has constraints; only annotated disjunctions and evidence are read")
        heads = {str(node.name) for _, node, kind in formula if kind != "atom"}
        try:
            ground_program = _GroundProgram(formula, heads)
        except _NotLinearError:
            ground_program = _GroundProgram(formulas.LogicDAG.create_from(formula), heads)
        return _Writer(ground_program).parts()
    except problog.errors.ProbLogError as error:
        raise ModelError(f"ProbLog refuses the program: {error}") from error
    except RecursionError:
        raise LimitError("the program nests too deeply for ProbLog") from None


class _GroundProgram:
    """A ground formula of ProbLog as a circuit without cycles.

    An atom may be both a fact and one of the `heads` of rules. Its name then goes to the OR of them all.
    """

    def __init__(self, formula: Any, heads: set[str]) -> None:
        self.circuit = Circuit()
        # ProbLog's atom for each free input of the circuit.
        self.atoms: dict[int, Any] = {}
        # Names of nodes, each later than those that it depends on.
        self.names: list[tuple[str, int]] = []
        self._formula, self._heads = formula, heads
        self._literals: dict[int, int] = {}
        queries, evidence = list(formula.queries()), list(formula.evidence_all())
        roots = [abs(key) for _, key, *_ in [*queries, *evidence] if key]
        components = list(cycles(roots, self._inputs))
        entries = set(roots).union(*({*self._inputs_of(nodes)}.difference(nodes) for nodes in components))
        for component in components:
            self._translate(component, entries)
        self.queries = {str(name): self._literal(key) for name, key in queries}
        self.observed = {str(name): self._literal(key) for name, key, _ in evidence}
        self.evidence = [self._literal(key) for _, key in formula.evidence()]

    def _children(self, node: int) -> tuple[int | None, ...]:
        return tuple(getattr(self._formula.get_node(node), "children", ()))

    def _inputs(self, node: int) -> list[int]:
        return [abs(key) for key in self._children(node) if key]

    def _inputs_of(self, nodes: list[int]) -> list[int]:
        return [below for node in nodes for below in self._inputs(node)]

    def _literal(self, key: int | None) -> int:
        """ProbLog has 0 for true and None for false."""
        if not key:
            return FALSE if key is None else TRUE
        return self._literals[key] if key > 0 else -self._literals[-key]

    def _translate(self, component: list[int], entries: set[int]) -> None:
        inside, circuit = set(component), self.circuit
        rules: dict[int, list[tuple[int, int | None]]] = {}
        for key in component:
            node, children = self._formula.get_node(key), self._children(key)
            calls = [child for child in children if child and abs(child) in inside]
            others = [self._literal(child) for child in children if not child or abs(child) not in inside]
            is_rule = type(node).__name__ == "conj"
            if min(calls, default=0) < 0 or (is_rule and len(set(calls)) > 1):
                raise _NotLinearError
            if type(node).__name__ == "atom":
                self.atoms[free := circuit.free()] = node
                rules[key] = [(free, None)]
            elif is_rule:
                rules[key] = [(circuit.gate(True, others), calls[0] if calls else None)]
            else:
                rules[key] = [*((other, None) for other in others), *((TRUE, call) for call in calls)]
        used = inside & entries
        self._literals |= circuit.least_solution(rules, min(used) if len(used) == 1 else None)
        for key in component:
            if (name := self._formula.get_node(key).name) is not None:
                is_part = str(name) in self._heads and type(self._formula.get_node(key)).__name__ == "atom"
                self.names.append((f"{name} as a fact" if is_part else str(name), self._literals[key]))


class _Writer:
    """Gives the nodes that matter their variables, with the queries first, and their factors."""

    def __init__(self, program: _GroundProgram) -> None:
        self._program = program
        self._names: dict[str, None] = {}
        self._states: list[list[str]] = []
        self._factors: list[Factor] = []
        self._variables: dict[int, int] = {}

    def parts(self) -> tuple[list[str], list[list[str]], list[Factor]]:
        program = self._program
        if not program.queries and not program.observed:
            warn("the program has no query and no evidence, so its model is empty; add query(...) to it")
        asked = program.queries | program.observed
        copies = []
        for name, literal in asked.items():
            variable = self._add(name)
            if literal <= TRUE or self._variables.setdefault(literal, variable) != variable:
                copies.append((literal, variable))
        needed = program.circuit.needed_by(asked.values())
        self._name_nodes(needed)
        self._write_atoms([node for node in reversed(needed) if node in program.atoms])
        for node in reversed(needed):
            if node not in program.atoms:
                self._write_gate(*program.circuit.nodes[node], self._variables[node])
        for literal, variable in copies:
            if abs(literal) == TRUE:
                self._factors.append(([variable], np.eye(2)[int(literal == TRUE)]))
            else:
                self._write_gate(False, (literal,), variable)
        for literal in dict.fromkeys(program.evidence):
            if literal == FALSE:
                self._factors.append(([], np.zeros(())))
            elif literal != TRUE:
                self._factors.append(([self._variables[abs(literal)]], np.eye(2)[int(literal > 0)]))
        return list(self._names), self._states, self._factors

    def _add(self, name: str, states: list[str] = _TRUTH) -> int:
        self._names[f"{name} #{len(self._names)}" if name in self._names else name] = None
        self._states.append(states)
        return len(self._states) - 1

    def _name_nodes(self, needed: list[int]) -> None:
        """A node that is no atom is named by its inputs if they are few, and else by its number."""
        texts = dict(zip(self._variables, self._own_names(), strict=True))
        is_needed, claimed = set(needed), set(self._names)
        for name, literal in reversed(self._program.names):
            if literal in is_needed and literal not in self._variables:
                texts[literal] = f"{name} #{len(self._names)}" if name in claimed else name
                self._variables[literal] = self._add(texts[literal])
            claimed.add(name)
        for node in reversed(needed):
            if node not in self._variables:
                is_and, inputs = self._program.circuit.nodes[node]
                words = [("\\+" if each < 0 else "") + texts.get(abs(each), "") for each in inputs]
                text = f"({(', ' if is_and else '; ').join(words)})"
                is_plain = (
                    inputs and all(abs(each) in texts for each in inputs) and len(text) <= _LONGEST_BODY
                )
                fallback = f"{'all' if is_and else 'any'} #{len(self._names)}"
                self._variables[node] = self._add(text if is_plain else fallback)

    def _own_names(self) -> list[str]:
        names = list(self._names)
        return [names[variable] for variable in self._variables.values()]

    def _write_gate(self, is_and: bool, inputs: tuple[int, ...], output: int) -> None:
        gate = (gates.And if is_and else gates.Or)(negated=[literal < 0 for literal in inputs])
        self._factors.append(([*(self._variables[abs(literal)] for literal in inputs), output], gate))

    def _write_atoms(self, nodes: list[int]) -> None:
        atoms = self._program.atoms
        groups: dict[Hashable, list[int]] = {}
        for node in nodes:
            groups.setdefault(node if atoms[node].group is None else atoms[node].group, []).append(node)
        for heads in groups.values():
            chances = [_probability(atoms[head]) for head in heads]
            rest = math.fsum([1, *(-chance for chance in chances)])
            if len(heads) == 1:
                self._factors.append(([self._variables[heads[0]]], np.array([rest, *chances])))
                continue
            if rest < -_ROUNDING:
                about = f"the annotated disjunction of {quoted(str(atoms[heads[0]].name))}"
                raise ModelError(f"the probabilities in {about} sum to {1 - rest:.12g}, which is more than 1")
            # Decimals that sum to one leave this little when each is rounded to binary.
            rest = rest if rest > np.finfo(np.float64).eps else 0.0
            states = ["none", *(f"head {number}" for number in range(1, len(heads) + 1))]
            choice = self._add(f"choice #{len(self._names)}", states)
            self._factors.append(([choice], np.array([rest, *chances])))
            for state, head in enumerate(heads, 1):
                is_chosen = np.arange(len(states)) == state
                self._factors.append(([choice, self._variables[head]], np.eye(2)[is_chosen.astype(int)]))


def _probability(atom: Any) -> float:
    try:
        chance = math.nan if isinstance(atom.probability, bool) else float(atom.probability)
    except Exception:
        # ProbLog has an error of its own for each way in which a term can fail to be a number.
        chance = math.nan
    if not -_ROUNDING <= chance <= 1 + _ROUNDING:
        raise ModelError(
            f"{quoted(str(atom.name))} has the weight {atom.probability}, which is no probability"
        )
    return min(max(chance, 0.0), 1.0)
