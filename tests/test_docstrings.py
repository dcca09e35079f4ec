"""`help()` is enough to use every public name, and the examples in all docstrings run."""

import doctest
import importlib
import inspect
import pkgutil
import pydoc
import re
import typing
from operator import attrgetter

import matplotlib.pyplot as plt
import pytest

import opspread

from helpers.workers import no_workers

MODULES = [each.name for each in pkgutil.walk_packages(opspread.__path__, "opspread.")]
CLASSES = {name: getattr(opspread, name) for name in opspread.__all__ if inspect.isclass(getattr(opspread, name))}
METHODS = [
    f"{name}.{method}"
    for name, public in CLASSES.items()
    for method in vars(public)
    if not method.startswith("_") and inspect.isroutine(getattr(public, method))
]
ERRORS = [name for name, public in CLASSES.items() if issubclass(public, Exception)]
CALLABLES = [name for name in [*opspread.__all__, *METHODS] if name not in ERRORS]

# The types that a user knows from Python and from other libraries, and `Model`, which the manual explains.
KNOWN_TYPES = """
    Any bool complex dict float int Iterable list Mapping None Path Self Sequence str tuple
    ArrayLike NDArray np.float64 np.uint8 xr.DataArray xr.Dataset Axes Figure
    MatrixProductState NoiseModel QuantumCircuit SparsePauliOp Model Client Cluster
"""


def public_object(name):
    return attrgetter(name)(opspread)


def sections_of(name):
    """The text under each heading of a docstring in Google's style."""
    _, *parts = re.split(r"^(\w+):\n", inspect.getdoc(public_object(name)), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def help_on(public):
    return pydoc.render_doc(public, renderer=pydoc.plaintext)


def test_help_shows_the_types_of_functions_methods_and_dataclasses():
    assert "solve(model: Model | Sequence[Model], times: str | ArrayLike, " in help_on(opspread.solve)
    assert "operator: str | SparsePauliOp | None = None, *, " in help_on(opspread.solve)
    assert "load(path: str | Path) -> xr.Dataset" in help_on(opspread.load)
    assert "XXZ(fields: ArrayLike, delta: float = 1.0, " in help_on(opspread.XXZ)
    assert "random(sites: int, disorder: float, *, " in help_on(opspread.XXZ)
    assert "ED(*, window: int | None = None)" in help_on(opspread.ED)
    assert typing.get_type_hints(opspread.XXZ.random)["sites"] is int


@pytest.mark.parametrize("name", CALLABLES)
def test_help_shows_only_types_that_a_user_knows(name):
    signature = inspect.signature(public_object(name))
    types = [each.annotation for each in signature.parameters.values()]
    if name not in CLASSES:
        types.append(signature.return_annotation)
    shown = set(re.findall(r"\w[\w.]*", " ".join(map(inspect.formatannotation, types))))
    assert shown <= {*KNOWN_TYPES.split(), *CLASSES}


def run_examples(examples, folder, monkeypatch):
    folder.mkdir()
    monkeypatch.chdir(folder)
    with no_workers():
        outcome = doctest.DocTestRunner().run(examples)
    plt.close("all")
    assert outcome.failed == 0


@pytest.mark.parametrize("name", CALLABLES)
def test_a_public_docstring_has_each_argument_the_result_and_the_errors(name):
    sections = sections_of(name)
    documented = re.findall(r"^    \**(\w+):\s+\S", sections.get("Args", ""), re.MULTILINE)
    signature = inspect.signature(public_object(name))
    assert sorted(documented) == sorted(signature.parameters)
    returns_something = name not in CLASSES and repr(signature.return_annotation) != "None"
    assert "Returns" in sections or not returns_something
    assert re.match(r"    \w+Error:\s+\S", sections.get("Raises", ""))


@pytest.mark.parametrize("name", [*CALLABLES, *ERRORS])
def test_a_public_docstring_has_an_example_that_runs_by_itself(name, tmp_path, monkeypatch):
    assert ">>> " in sections_of(name).get("Examples", "")
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(public_object(name)), {}, name, None, 0)
    run_examples(examples, tmp_path / name, monkeypatch)


def test_the_examples_of_the_other_docstrings_run_in_their_modules(tmp_path, monkeypatch):
    public = {f"{each.__module__}.{each.__qualname__}" for each in map(public_object, [*CALLABLES, *ERRORS])}
    docstrings = [each for name in MODULES for each in doctest.DocTestFinder().find(importlib.import_module(name))]
    others = [each for each in docstrings if each.examples and each.name not in public]
    assert others
    for examples in others:
        run_examples(examples, tmp_path / examples.name, monkeypatch)
