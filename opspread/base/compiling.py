"""Compiling kernels with numba, with a cache whose faults cost only a recompilation.

numba trusts its cache. An empty file there raises an error in every later process, and garbled machine code can crash
one or give wrong numbers. So each file gets a checksum at its end, where numba itself does not look.
"""

import functools
import hashlib
import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher

from opspread.base.errors import notify

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba's `njit`. It looks for a cache folder beside the source and in the user's home, and can do without one."""

    def decorate(function: Callable[..., Any]) -> Any:
        kernel = njit(**options)(function)
        try:
            kernel._cache = _CheckedCache(function)
        except RuntimeError as error:
            if "cannot cache" not in str(error):
                raise
            _warn_of_no_cache()
        return kernel

    return decorate


def compiled_with_its_package(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """As `compiled`, with a cache that follows every file of the function's package.

    numba builds the steps that a function calls into that function's machine code, but checks only the function's own
    file to see whether the cache is fresh. So the name under which it is cached holds a digest of the whole package.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        package = function.__module__.rpartition(".")[0]
        function.__qualname__ += "_" + _source_digest(package)  # numba names the files of its cache after this.
        return compiled(**options)(function)

    return decorate


def _source_digest(package: str) -> str:
    sources = {file.name: file.read_bytes() for file in files(package).iterdir() if _is_module(file.name)}
    digest = hashlib.sha256()
    for name in sorted(sources):
        digest.update(sources[name])
    return digest.hexdigest()[:12]


def _is_module(name: str) -> bool:
    return name.endswith(".py") and not name.startswith(".")  # Editors keep their locks in hidden files.


def check_caches_of(package: str) -> None:
    """Give the same checks to the cached kernels of another package, as far as it has been imported."""
    modules = [module for name, module in sys.modules.copy().items() if name.partition(".")[0] == package]
    for module in modules:
        for kernel in vars(module).values():
            if isinstance(kernel, Dispatcher) and type(kernel._cache) is FunctionCache:
                kernel._cache = _CheckedCache(kernel.py_func)


@contextmanager
def announcing(what: str, duration: str) -> Iterator[None]:
    """Tell the user if numba starts to compile inside, which would otherwise look like a hang."""
    notice = _CompilingNotice(f"Compiling {what}. This takes {duration}, and is then cached.")
    with event.install_listener("numba:compile", notice):
        yield


class _CompilingNotice(event.Listener):  # type: ignore[misc]
    def __init__(self, text: str) -> None:
        self._text = text
        self._is_given = False

    def on_start(self, _: object) -> None:
        if not self._is_given:
            print(self._text, file=sys.stderr, flush=True)
        self._is_given = True

    def on_end(self, _: object) -> None:
        pass


class _CheckedCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(
            self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp()
        )

    def save_overload(self, signature: Any, code: Any) -> None:
        try:
            super().save_overload(signature, code)
        except OSError:  # The disk is full, or the folder has become read-only.
            _warn_of_no_cache()


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """The files of one kernel: an index, and the machine code for each signature. One that fails counts as absent.

    numba writes the index first. If the code then cannot be written, the index points to what the file held before,
    which may be for another signature or an earlier source. So the checksum of code covers what it was compiled for.
    """

    _key: Any = None  # the signature and machine of the code in hand; numba compiles under one lock

    def load(self, key: Any) -> Any:
        self._key = key
        return super().load(key)

    def save(self, key: Any, code: Any) -> None:
        self._key = key
        super().save(key, code)

    def _load_index(self) -> Any:
        return super()._load_index() if self._is_sound(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if self._is_sound(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[io.BytesIO]:
        buffer = io.BytesIO()
        yield buffer
        content = buffer.getvalue()
        with super()._open_for_write(path) as file:
            file.write(content + self._checksum(path, content))

    def _is_sound(self, path: str) -> bool:
        try:
            stored = Path(path).read_bytes()
        except OSError:
            return False
        return stored[-_CHECKSUM_BYTES:] == self._checksum(path, stored[:-_CHECKSUM_BYTES])

    def _checksum(self, path: str, content: bytes) -> bytes:
        purpose = None if path == self._index_path else (self._key, self._source_stamp, self._version)
        return hashlib.sha256(repr(purpose).encode() + content).digest()


@functools.cache
def _warn_of_no_cache() -> None:
    notify(
        "numba cannot write its cache, so every process compiles the kernels anew. To compile them once, "
        "set the environment variable NUMBA_CACHE_DIR to a writable folder on a disk that has room."
    )
