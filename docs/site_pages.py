"""Adds the pages of the site that are not in this folder: the README, CONTRIBUTING and the reference."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
MODULES = {
    "bw": "boundwise",
    "gates": "boundwise.gates",
    "ph": "boundwise.phasetype",
    "en": "boundwise.ensemble",
    "examples": "boundwise.examples",
}


def reference() -> str:
    """Every public name, in the order of the overview. A test checks that the overview lists them all."""
    overview = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    parts = ["# API reference", "This page is made from the docstrings. See also the [overview](api.md)."]
    for alias, module in MODULES.items():
        parts.append(f"## {module}")
        for name in dict.fromkeys(re.findall(rf"`{alias}\.(\w+)", overview)):
            # A class that the overview never calls is a result or an error, so its constructor is left out.
            called = f"`{alias}.{name}(" in overview
            options = f"{{heading_level: 3, toc_label: {name}, merge_init_into_class: {called}}}"
            parts.append(f"::: {module}.{name}\n    options: {options}")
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
