"""Compiling kernels with numba, with a cache wherever one can be written."""

import functools
from collections.abc import Callable
from typing import Any

from numba import njit

from opspread.base.errors import notify


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """numba's `njit`. It looks for a cache folder beside the source and in the user's home, and fails without one."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError as error:
            if "cannot cache" not in str(error):
                raise
        _warn_of_no_cache()
        return njit(**options)(function)

    return decorate


@functools.cache
def _warn_of_no_cache() -> None:
    notify(
        "numba has no writable folder for its cache, so every process compiles the kernels anew. "
        "To compile them once, set the environment variable NUMBA_CACHE_DIR to a writable folder."
    )
