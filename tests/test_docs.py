"""The manual's code runs, and its links lead somewhere."""

import re
import sys
import types
from pathlib import Path

import matplotlib
import pytest

import boundwise
from boundwise import ensemble, examples, gates, phasetype

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# A fragment that cannot run is fenced as "py".
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
ANY_BLOCK = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)


def read(page):
    return page.read_text(encoding="utf-8")


def named(page):
    return page.name


@pytest.mark.parametrize("page", [page for page in PAGES if PYTHON_BLOCK.search(read(page))], ids=named)
def test_the_python_blocks_run_in_order(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    text = read(page)
    for block in PYTHON_BLOCK.finditer(text):
        # Padded, so that a traceback has the page's line numbers.
        source = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(source, str(page), "exec"), vars(script))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", ANY_BLOCK.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"`[^`\n]*`", "", ANY_BLOCK.sub("", read(page)))
    for file, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), f"{page.name} links to {file}"
        assert not anchor or anchor in anchors(target), f"{page.name} links to {file}#{anchor}"


def test_the_api_page_lists_exactly_the_public_names():
    modules = {"bw": boundwise, "ph": phasetype, "en": ensemble, "examples": examples, "gates": gates}
    listed = set(re.findall(rf"`({'|'.join(modules)})\.(\w+)", read(ROOT / "docs" / "api.md")))
    assert listed == {(alias, name) for alias, module in modules.items() for name in module.__all__}
