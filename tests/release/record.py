"""Records what a release promises: its interface, and models and results as it stores them.

Run `python tests/release/record.py` once, with the release installed. It writes a folder named after the
version, which the tests beside it then hold every later version to.
"""

import dataclasses
import importlib
import inspect
import json
import pickle
import warnings
from pathlib import Path

import click
import numpy as np

import boundwise as bw
from boundwise import ensemble as en
from boundwise import examples
from boundwise import phasetype as ph
from boundwise.cli import _boundwise

SAMPLES = Path(__file__).parents[1] / "formats" / "samples"
MODULES = ("boundwise", "boundwise.ensemble", "boundwise.phasetype")


def parameters(function):
    """Each parameter's name, kind and default. A parameter that must be given has the default None."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _members(kind):
    """The public methods of a class with their parameters, and its other public attributes with None."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("boundwise")]
    names = {name for base in ours for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    members = {}
    for name in sorted(names):
        member = getattr(kind, name, None)
        if not name.startswith("_") or name in ("__call__", "__len__"):
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            members[name] = parameters(member) if is_method else None
    return members


def _describe(value):
    if not inspect.isclass(value):
        return {"parameters": parameters(value)}
    bases = [base.__name__ for base in value.__mro__[1:] if base.__module__ == "builtins"]
    bases += [base.__name__ for base in value.__mro__[1:] if base.__name__ in bw.__all__]
    described = {"bases": bases, "members": _members(value)}
    # Users build these. The other classes are results, which only the package builds.
    if value in (bw.Model, bw.LazyModel, bw.FormatError, ph.Graph, ph.Piecewise, en.MarkovChain):
        described["parameters"] = parameters(value)
    return described


def public_names():
    names = {"boundwise.examples.ising_grid": _describe(examples.ising_grid)}
    for module in map(importlib.import_module, MODULES):
        names |= {f"{module.__name__}.{name}": _describe(getattr(module, name)) for name in module.__all__}
    return names


def commands():
    """For each command, its arguments in order and its flags."""
    context, described = click.Context(_boundwise), {}
    for name in _boundwise.list_commands(context):
        arguments, flags = [], {}
        for each in _boundwise.get_command(context, name).params:
            default = each.default if isinstance(each.default, str | int | float) else None
            about = {"required": each.required, "values": each.nargs, "default": default}
            about["choices"] = list(getattr(each.type, "choices", ()))
            if isinstance(each, click.Argument):
                arguments.append(about)
            else:
                about |= {"is_flag": each.is_flag, "multiple": each.multiple}
                flags |= dict.fromkeys(each.opts + each.secondary_opts, about)
        described[name] = {"arguments": arguments, "flags": flags}
    return described


def stored_objects():
    garden, grid = bw.load(SAMPLES / "garden.bif"), examples.ising_grid(3)
    wet = {"lawn": "wet"}
    local = bw.marginal(garden, "rain", wet, method="aebp", seed=1)
    graph = ph.Graph([("well", "ill", [1, 0]), ("ill", "dead", [0, 1]), ("well", "gone", [0.5, 0])], "well")
    loci = ph.coalescent(3, [(1, 0), (0, 1)])
    seen = {"observations": ["dead"] * 5 + ["gone"] * 2, "times": [0.5, 1, 1.5, 2, 3, 0.3, 0.9]}
    members = np.random.default_rng(1).integers(0, 2, (12, 6))
    readings = en.gaussian(np.linspace(0, 1, 12).reshape(2, 6), [0, 1], 1.0)
    prior = en.MarkovChain.fit(members)
    three = en.MarkovChain([0.2, 0.3, 0.5], np.full((2, 3, 3), 1 / 3))
    return {
        "network": garden,
        "grid": grid,
        "evidence": bw.load_evidence(SAMPLES.relative_to(Path.cwd()) / "garden.evid"),
        "exact_log_partition": bw.log_partition(garden, wet, seed=1),
        "sampled_log_partition": bw.log_partition(
            grid, method="sampling", ibound=1, presolve=False, samples=200, tolerance=0, seed=1
        ),
        "local_marginal": local,
        "sampled_marginal": bw.marginal(grid, 4, method="dis", steps=200, seed=1),
        "marginals": bw.marginals(garden, wet, seed=1),
        "explanation": local.explain(),
        "graph": graph,
        "coalescent": loci,
        "piecewise": ph.Piecewise([0, 1], [[1, 2], [3, 4]]),
        "likelihood": ph.log_likelihood(loci, [1, 0.5], [(1, 0), (0, 1)]),
        "paths": graph.sample_paths(ph.Piecewise([0, 1], [[1, 2], [3, 4]]), 5, seed=1),
        "fit": ph.fit(graph, np.asarray, initial=[1, 1], draws=20, seed=1, **seen),
        "mcmc_fit": ph.fit(graph, np.asarray, initial=[1, 1], method="mcmc", draws=20, seed=1, **seen),
        "chain": prior,
        "coupling": en.optimal_coupling(prior, prior.condition(readings[0])),
        "three_class_coupling": en.optimal_coupling(three, three.condition(np.log(np.eye(3) + 0.5))),
        "filter_result": en.run_filter(members, en.well_forecast, readings, seed=1, keep=[0]),
        "format_error": bw.FormatError("expected a number", "model.uai", 3),
    }


def content(value):
    """What a user can see of a stored object, as JSON data."""
    if isinstance(value, bw.Model):
        return {
            "variables": list(value.variables),
            "states": [list(value.states(variable)) for variable in value.variables],
            "factors": [[list(scope), table.tolist()] for scope, table in value.factors],
        }
    if isinstance(value, ph.Graph):
        return {
            "vertices": list(map(str, value.vertices)),
            "absorbing": list(map(str, value.absorbing)),
            "cdf": value.cdf([1.0, 0.5], [0.5, 2.0]).tolist(),
        }
    if isinstance(value, bw.FormatError):
        return {"text": str(value), "file": value.file, "line": value.line}
    return value.to_dict() if hasattr(value, "to_dict") else {str(key): each for key, each in value.items()}


def _write_json(path, entries):
    """One line for each entry."""
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    folder = Path(__file__).parent / bw.__version__
    folder.mkdir()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bw.BoundwiseWarning)  # The fits are too short to be trusted.
        objects = stored_objects()
    for name, value in objects.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
    for name in ("network.bif", "network.uai", "network.bif.gz"):
        objects["network"].save(folder / name)
    _write_json(folder / "contents.json", {name: content(value) for name, value in objects.items()})
    _write_json(folder / "names.json", public_names())
    _write_json(folder / "commands.json", commands())


if __name__ == "__main__":
    main()
