"""The decorators that compile this kernel. It releases Python's lock, so plain threads can run it side by side."""

from collections.abc import Callable
from typing import Any

from numba.extending import register_jitable

from opspread.base.compiling import compiled_with_its_package


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile and cache a function that Python calls."""
    return compiled_with_its_package(nogil=True, no_cfunc_wrapper=True, error_model="numpy")(function)


def step(function: Callable[..., Any]) -> Any:
    """Compile a function for compiled callers. It may not allocate, and so counts no references to its arrays."""
    return register_jitable(_nrt=False, error_model="numpy")(function)
