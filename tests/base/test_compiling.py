"""A fault in numba's cache costs a recompilation, and nothing else."""

import errno
import importlib
import sys
from pathlib import Path

import pytest

from opspread.base import compiling

OURS = "from opspread.base.compiling import compiled\n@compiled()\ndef scale(x):\n    return {factor} * x\n"
THEIRS = "import numba\n@numba.njit(cache=True)\ndef scale(x):\n    return 3 * x\n"


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Imports the kernel as a new process would, after writing its source if that is given."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")

    def load(source=None):
        if source:
            (tmp_path / "tiny.py").write_text(source)
        sys.modules.pop("tiny", None)
        importlib.invalidate_caches()
        return importlib.import_module("tiny").scale

    yield load
    sys.modules.pop("tiny", None)


def with_garbled_code(content):
    """The pickle around the machine code stays whole."""
    start = content.find(b"\x7fELF") + 64
    return content[:start] + b"\xcc" * 32 + content[start + 32 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again_and_replaced(suffix, fresh_kernel, tmp_path):
    assert fresh_kernel(OURS.format(factor=3))(7) == 21
    [path] = tmp_path.glob(f"__pycache__/*.{suffix}")
    for damage in (lambda _: b"", lambda content: content[: len(content) // 2], with_garbled_code):
        path.write_bytes(damage(path.read_bytes()))
        kernel = fresh_kernel()
        assert (kernel(7), len(kernel.stats.cache_hits)) == (21, 0)
        kernel = fresh_kernel()
        assert (kernel(7), len(kernel.stats.cache_hits)) == (21, 1)


def test_a_disk_that_fills_after_the_index_does_not_bring_back_older_code(fresh_kernel, monkeypatch):
    def open_until_full(path, mode="r", *others, **options):
        if ".nbc" in str(path) and "w" in mode:
            raise OSError(errno.ENOSPC, "No space left on device")
        return Path(path).open(mode, *others, **options)

    assert fresh_kernel(OURS.format(factor=3))(7) == 21
    compiling._warn_of_no_cache.cache_clear()
    with monkeypatch.context() as full, pytest.warns(UserWarning, match="NUMBA_CACHE_DIR"):  # noqa: PT031
        full.setattr("numba.core.caching.open", open_until_full, raising=False)
        assert fresh_kernel(OURS.format(factor=10))(7) == 70
    assert fresh_kernel()(7) == 70


def test_another_packages_kernels_are_checked_too_and_it_can_still_read_their_cache(fresh_kernel, tmp_path):
    assert fresh_kernel(THEIRS)(7) == 21
    for path in tmp_path.glob("__pycache__/*"):
        path.write_bytes(b"")
    kernel = fresh_kernel()
    compiling.check_caches_of("tiny")
    assert kernel(7) == 21
    unchecked = fresh_kernel()
    assert (unchecked(7), len(unchecked.stats.cache_hits)) == (21, 1)
