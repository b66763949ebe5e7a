"""No two Python modules import each other, directly or through others, even for types or in a function."""

import ast
import graphlib
from pathlib import Path

import pytest

import boundwise


def imports(package):
    """For each module of a package, the modules of that package that it names in an import."""
    modules = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }
    graph = {}
    for module, path in modules.items():
        graph[module] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names} & modules.keys()
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module} has a relative import"
                for part in (f"{node.module}.{alias.name}" for alias in node.names):
                    if not part.startswith("boundwise._native"):
                        graph[module] |= {part if part in modules else node.module} & modules.keys()
    return graph


def test_the_package_has_no_import_circle():
    graph = imports(Path(boundwise.__file__).parent)
    assert "boundwise.errors" in graph["boundwise._options"]
    graphlib.TopologicalSorter(graph).prepare()


def test_a_circle_would_be_found(tmp_path):
    (package := tmp_path / "package").mkdir()
    (package / "a.py").write_text("from package import b")
    (package / "b.py").write_text("def late():\n    from package.a import name")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(imports(package)).prepare()
