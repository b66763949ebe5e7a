"""Builds a model of gates from a fault tree in the Open-PSA format."""

import gzip
from xml.etree import ElementTree

import boundwise as bw
from boundwise import gates

KINDS = {"and": gates.And, "or": gates.Or, "xor": gates.Xor}


def load(path):
    """The model, and the name of its top event: the gate that no other gate uses."""
    with gzip.open(path) as file:
        root = ElementTree.parse(file).getroot()
    factors = []
    for event in root.iter("define-basic-event"):
        chance = float(event.find("float").get("value"))
        factors.append(([event.get("name")], [1 - chance, chance]))
    for gate in root.iter("define-gate"):
        formula = gate[-1]
        arguments = list(formula) if formula.tag in (*KINDS, "atleast") else [formula]
        negated = [each.tag == "not" for each in arguments]
        inputs = [(each[0] if each.tag == "not" else each).get("name") for each in arguments]
        if formula.tag in ("and", "or"):
            # Some trees list an input twice.
            inputs, negated = zip(*dict.fromkeys(zip(inputs, negated, strict=True)), strict=True)
        if formula.tag == "atleast":
            kind = gates.AtLeast(int(formula.get("min")), negated=negated)
        else:
            kind = KINDS.get(formula.tag, gates.Or)(negated=negated)
        factors.append(([*inputs, gate.get("name")], kind))
    used = {name for scope, _ in factors for name in scope[:-1]}
    (top,) = {gate.get("name") for gate in root.iter("define-gate")} - used
    names = [scope[-1] for scope, _ in factors]
    return bw.Model([2] * len(names), factors, variables=names), top
