"""Signatures as `help()` and a notebook show them.

Python prints a type alias in full, and NumPy's `ArrayLike` alone takes 400 characters. So the types that are shown
are read from the source instead. Type checkers and `typing.get_type_hints` are not affected.
"""

import ast
import functools
import inspect
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# A user cannot import the package's own aliases and base classes, so they are shown as what they stand for.
_ALIASES = {
    "Codes": "NDArray[np.uint8]",
    "Floats": "NDArray[np.float64]",
    "Method": "MPS | ED | Typicality",
    "Mitigation": "bool | str | None",
    "Models": "Model | Sequence[Model]",
    "Operator": "str | SparsePauliOp",
    "PathLike": "str | Path",
    "Results": "xr.Dataset | xr.DataArray | Sequence",
    "_Results": "xr.Dataset | xr.DataArray | str | Path | Sequence | Mapping",
    "Scheduler": "str | Client | Cluster",
    "Times": "str | ArrayLike",
}


def with_readable_types(public: Any) -> Any:
    """Have a function, or the methods of a class, show their types as the source spells them."""
    if not isinstance(public, type):
        _replace_signature(public, written_in=public)
        return public
    for name, member in vars(public).items():
        method = getattr(member, "__func__", member)
        is_public = name == "__init__" or not name.startswith("_")
        if is_public and inspect.isfunction(method):
            is_made_by_dataclass = method.__code__.co_filename.startswith("<")
            _replace_signature(method, written_in=public if is_made_by_dataclass else method)
    return public


@dataclass(frozen=True, repr=False)
class _ReadableType:
    """Stands in for an annotation. The source is read only when it is printed, so importing costs no time."""

    written_in: Callable[..., Any]
    name: str

    def __repr__(self) -> str:
        spelling = _spellings_in(self.written_in).get(self.name, "Any")
        return re.sub(r"[\w.]+", lambda word: _ALIASES.get(word[0], word[0]), spelling)


def _replace_signature(function: Callable[..., Any], written_in: Callable[..., Any]) -> None:
    if hasattr(function, "__signature__"):
        return
    signature = inspect.signature(function)
    parameters = [
        each if each.annotation is each.empty else each.replace(annotation=_ReadableType(written_in, each.name))
        for each in signature.parameters.values()
    ]
    returned = signature.empty if function.__name__ == "__init__" else _ReadableType(written_in, "return")
    vars(function)["__signature__"] = inspect.Signature(parameters, return_annotation=returned)


@functools.cache
def _spellings_in(definition: Callable[..., Any]) -> dict[str, str]:
    """The annotations of a function's arguments and result, or of a class's fields, as text."""
    try:
        [node] = ast.parse(textwrap.dedent(inspect.getsource(definition))).body
    except OSError:  # It was installed without its source.
        return {}
    annotations: dict[str, ast.expr | None] = {}
    if isinstance(node, ast.FunctionDef):
        annotations = {each.arg: each.annotation for each in ast.walk(node.args) if isinstance(each, ast.arg)}
        annotations["return"] = node.returns
    elif isinstance(node, ast.ClassDef):
        annotations = {
            ast.unparse(each.target): each.annotation for each in node.body if isinstance(each, ast.AnnAssign)
        }
    return {name: _without_quotes(annotation) for name, annotation in annotations.items() if annotation}


def _without_quotes(annotation: ast.expr) -> str:
    is_quoted = isinstance(annotation, ast.Constant) and isinstance(annotation.value, str)
    return ast.literal_eval(annotation) if is_quoted else ast.unparse(annotation)
