"""The decorators that compile the kernel."""

from collections.abc import Callable
from typing import Any

from numba import njit
from numba.extending import register_jitable

from opspread.base.compiling import compiled_with_its_package

_FAST_MATH = {"contract", "reassoc", "nsz"}


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile and cache a function that Python calls."""
    return compiled_with_its_package(fastmath=_FAST_MATH, no_cfunc_wrapper=True)(function)


def step(function: Callable[..., Any]) -> Any:
    """Compile a function for compiled callers. Unlike `njit`, this does not compile it anew for each constant."""
    return register_jitable(fastmath=_FAST_MATH)(function)


def inlined_step(function: Callable[..., Any]) -> Any:
    """Compile a function as a part of its caller. A further level of calls would optimise all below it once more."""
    return njit(inline="always")(function)
