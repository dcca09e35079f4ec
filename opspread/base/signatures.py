"""Signatures as `help()` and a notebook show them."""

import inspect
from typing import Any


def without_annotations(public: Any) -> Any:
    """Have a function, or the methods of a class, show only the names and defaults of their arguments.

    Python prints a type alias in full, and NumPy's `ArrayLike` alone takes 400 characters. Type checkers
    and editors read the source, so they still see the types.
    """
    members = vars(public).values() if isinstance(public, type) else [public]
    for function in filter(inspect.isfunction, (getattr(member, "__func__", member) for member in members)):
        if not hasattr(function, "__signature__"):
            parameters = inspect.signature(function).parameters.values()
            vars(function)["__signature__"] = inspect.Signature(
                [each.replace(annotation=each.empty) for each in parameters]
            )
    return public
