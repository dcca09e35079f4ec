"""The decorators that compile the kernel, with a cache that follows every file of its package.

numba builds the steps that a function calls into that function's machine code, but checks only the function's own file
to see whether the cache is fresh. So the name under which an entry point is cached holds a digest of the whole package.
"""

import hashlib
from collections.abc import Callable
from importlib.resources import files
from typing import Any

from numba import njit
from numba.extending import register_jitable

from opspread.base.compiling import compiled

_FAST_MATH = {"contract", "reassoc", "nsz"}


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile and cache a function that Python calls."""
    package = function.__module__.rpartition(".")[0]
    function.__qualname__ += "_" + _source_digest(package)  # numba names the files of its cache after this.
    return compiled(fastmath=_FAST_MATH, no_cfunc_wrapper=True)(function)


def step(function: Callable[..., Any]) -> Any:
    """Compile a function for compiled callers. Unlike `njit`, this does not compile it anew for each constant."""
    return register_jitable(fastmath=_FAST_MATH)(function)


def inlined_step(function: Callable[..., Any]) -> Any:
    """Compile a function as a part of its caller. A further level of calls would optimise all below it once more."""
    return njit(inline="always")(function)


def _source_digest(package: str) -> str:
    sources = {file.name: file.read_bytes() for file in files(package).iterdir() if _is_module(file.name)}
    digest = hashlib.sha256()
    for name in sorted(sources):
        digest.update(sources[name])
    return digest.hexdigest()[:12]


def _is_module(name: str) -> bool:
    return name.endswith(".py") and not name.startswith(".")  # Editors keep their locks in hidden files.
