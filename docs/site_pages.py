"""Adds the pages of the site that are not in this folder: the README, CONTRIBUTING and the reference."""

import ast
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
MODULES = ("", ".gates", ".phasetype", ".ensemble", ".examples")


def public_names(module: str) -> list[str]:
    """A module's `__all__`, read from its source so that the site builds without the extension."""
    path = ROOT / "python" / module.replace(".", "/")
    source = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text(encoding="utf-8")
    lists = (node for node in ast.parse(source).body if isinstance(node, ast.Assign))
    return next(ast.literal_eval(node.value) for node in lists if ast.unparse(node.targets[0]) == "__all__")


def reference() -> str:
    parts = ["# API reference", "This page is made from the docstrings. See also the [overview](api.md)."]
    for module in (f"boundwise{suffix}" for suffix in MODULES):
        parts.append(f"## `{module}`")
        parts += [f"::: {module}.{name}\n    options: {{heading_level: 3}}" for name in public_names(module)]
    return "\n\n".join(parts)


def from_the_root(name: str) -> str:
    text = (ROOT / name).read_text(encoding="utf-8")
    return text.replace("](docs/", "](").replace("](CONTRIBUTING.md", "](contributing.md")


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace("](../CONTRIBUTING.md", "](contributing.md")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {
        "index.md": from_the_root("README.md"),
        "contributing.md": from_the_root("CONTRIBUTING.md"),
        "reference.md": reference(),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files
