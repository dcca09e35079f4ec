"""The cache of a kernel whose steps lie in several files."""

import importlib
import sys

import pytest

HEADER = "from opspread.reference.mps.u1_kernel.compiling import entry_point, step\n"
STEPS = HEADER + "@step\ndef scale(x):\n    return {factor} * x\n"
ENTRY = HEADER + "from toy_kernel.steps import scale\n@entry_point\ndef run(x):\n    return scale(x) + 1\n"


@pytest.fixture
def load_kernel(tmp_path, monkeypatch):
    """Writes a kernel with this factor in its step, and imports it afresh, as a new process would."""
    package = tmp_path / "toy_kernel"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "entry.py").write_text(ENTRY)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python's own cache misses an edit within one second.

    def forget():
        for name in ("toy_kernel", "toy_kernel.steps", "toy_kernel.entry"):
            sys.modules.pop(name, None)

    def load(factor):
        (package / "steps.py").write_text(STEPS.format(factor=factor))
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("toy_kernel.entry").run

    yield load
    forget()


def test_the_cache_serves_a_kernel_until_a_step_in_another_file_changes(load_kernel):
    assert load_kernel(2)(10) == 21
    unchanged = load_kernel(2)
    assert unchanged(10) == 21
    assert unchanged.stats.cache_hits
    assert load_kernel(3)(10) == 31
