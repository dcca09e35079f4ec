"""The manual's examples and the notebooks all run."""

import gc
import re
import tomllib
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

import opspread
from opspread.base import limits

from helpers import recipes
from helpers.workers import no_workers

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?:<!-- (not run|output|file: \S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
SMALLER = {  # At their full size the notebooks take minutes.
    "sites, count = 5, 432": "sites, count = 3, 2",
    "times = [2, 4, 8]": "times = [1, 2]",
    "{1: 290, 0: 160}": "{1: 6, 0: 6}",
    '"copies": "auto"': '"copies": 3',
    '"realizations": 48': '"realizations": 4',
}
FRESH_START = """
import gc, multiprocessing, os
gc.set_threshold(*{thresholds})
multiprocessing.current_process().daemon = True  # A sweep then starts no workers.
os.chdir({folder!r})
%config InlineBackend.print_figure_kwargs = dict(bbox_inches=None, dpi=30)  # Cropping would draw each figure twice.
%reset -f
"""


@pytest.fixture
def without_workers():
    with no_workers():
        yield


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, cli, capsys, request):
    if page.name != "README.md":
        request.getfixturevalue("no_figure")
    if page.name != "recipes.md":
        request.getfixturevalue("without_workers")
    text, names = page.read_text(encoding="utf-8"), {}
    for mark, language, body in BLOCK.findall(text):
        if mark.startswith("file"):
            Path(mark.removeprefix("file: ")).write_text(body)
        elif not mark and language == "python":
            capsys.readouterr()
            exec(body, names)
        elif mark == "output":
            recipes.assert_prints(capsys.readouterr().out, body)
        elif not mark and language == "sh":
            for line in body.splitlines():
                code, _, errors = cli(line.partition("#")[0].removeprefix("opspread "))
                assert code == 0, errors
    if page.name == "recipes.md":
        recipes.assert_physics(names)
    for path, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", text)):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_manual_lists_every_public_name_and_the_limits_in_force():
    reference, stated = ((ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("reference.md", "input.md"))
    assert all(f"`{getattr(opspread, name).__name__}`" in reference for name in opspread.__all__)
    for row, limit in (("Sites", limits.MAX_SITES), ("Times", limits.MAX_TIMES), ("Random layers", limits.MAX_LAYERS)):
        assert f"| {row} | {limit:,}" in stated


def test_the_citation_names_the_version_of_the_package():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert f"version: {version}" in (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()


@pytest.fixture(scope="module")
def kernel():
    """One for all the notebooks, as a new one spends seconds on its imports."""
    manager = AsyncKernelManager()
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.parametrize("name", ["1_protocol", "2_localisation", "3_hardware"])
def test_notebooks_run_and_are_stored_with_their_pictures(name, kernel, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # The kernel would take it, and show no pictures.
    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
    for cell in notebook.cells:
        for full, small in SMALLER.items():
            cell.source = cell.source.replace(full, small)
    folder = tmp_path if name == "3_hardware" else ROOT / "notebooks"
    start = FRESH_START.format(folder=str(folder), thresholds=gc.get_threshold())
    notebook.cells.insert(0, nbformat.v4.new_code_cell(start))
    stored = _pictures(notebook)
    assert any(stored)
    client = NotebookClient(notebook, km=kernel, timeout=400)
    client.execute()
    client.kc.stop_channels()
    assert _pictures(notebook) == stored


def _pictures(notebook):
    """How many each cell shows: a figure that is both returned and kept by pyplot could show twice."""
    return [sum("image/png" in out.get("data", {}) for out in cell.get("outputs", [])) for cell in notebook.cells]
