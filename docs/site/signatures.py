"""A Griffe extension that gives the reference pages the types and defaults that `help()` shows.

Griffe reads the source, where a default may be the name of a constant and a type may be an alias of the package's own.
"""

import inspect
import logging
from collections.abc import Callable
from typing import Any

import griffe

import opspread

log = logging.getLogger("mkdocs.signatures")


class SignaturesAsInHelp(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        for name in opspread.__all__:
            public, described = getattr(opspread, name), pkg[name].final_target
            if inspect.isfunction(public):
                copy_signature(public, described)
                check_arguments(described, described.docstring)
                continue
            for method in described.functions.values():
                if method.name == "__init__":
                    copy_signature(public, method)
                    check_arguments(method, described.docstring)
                elif method.is_public:
                    copy_signature(getattr(public, method.name), method)
                    check_arguments(method, method.docstring)


def copy_signature(function: Callable[..., Any], described: griffe.Function) -> None:
    signature = inspect.signature(function)
    described.overloads = None
    if signature.return_annotation is not signature.empty:
        described.returns = inspect.formatannotation(signature.return_annotation)
    for name, parameter in signature.parameters.items():
        described.parameters[name].annotation = inspect.formatannotation(parameter.annotation)
        if parameter.default is not parameter.empty:
            described.parameters[name].default = repr(parameter.default)


def check_arguments(function: griffe.Function, docstring: griffe.Docstring | None) -> None:
    """Fail the strict build on an argument that is not documented. Griffe itself reports only the reverse."""
    sections = docstring.parsed if docstring else []
    lists = [section.value for section in sections if section.kind is griffe.DocstringSectionKind.parameters]
    documented = {argument.name.lstrip("*") for arguments in lists for argument in arguments}
    missing = {parameter.name for parameter in function.parameters} - documented - {"self", "cls"}
    if missing:
        log.warning("%s does not document %s.", function.path, ", ".join(sorted(missing)))
