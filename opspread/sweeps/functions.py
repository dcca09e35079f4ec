"""A user's function as the model of a study.

The function is called only in the user's own process, and the workers get the models that it returns. So it need not
be importable or picklable. What identifies it is not its source but those models, each by a fingerprint.
"""

import hashlib
import inspect
import itertools
import math
import random
import traceback
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import numpy as np

from opspread.base.errors import InputError, notify, shown
from opspread.base.limits import scalar
from opspread.model.chains import XXZ, Hamiltonian, LBit, drawn_with, terms_of
from opspread.model.floquet import Floquet
from opspread.model.problem import Dynamics, pose
from opspread.model.variables import ALWAYS, AXES, OF_ONE_RUN, VARIABLES

Point = dict[str, Any]
"""One value for each model parameter, the method and the realization."""

Fingerprint = list[float]
_Value = TypeVar("_Value")

_OPTIONS_OF_SEL = ("drop", "tolerance", "indexers")
# A sweep does not hold these variables, or can do without them. A parameter of such a name takes their place.
_FREE_NAMES = {
    *("depth", "qubits", "rotation", "flip", "flipped", "slope", "copy_index", *OF_ONE_RUN),
    *("noise_ratio", "noise_ratio_error", "largest_coupling"),
    *(name for name in VARIABLES if name.endswith("_id")),
    *(f"reference_{name}_error" for name in ALWAYS),
}
_RESULT_NAMES = {
    *("time", "realization", "solver", "tasks", "finished", "failed", "versions", "solved_with", "redone"),
    *_OPTIONS_OF_SEL,
    *AXES,
    *(name for name in VARIABLES if name not in _FREE_NAMES),
}
_ROUNDING = 1e-12  # Another machine or library may round a coefficient differently, and that is no change.
_REPEATS = 8  # calls that must agree if a function uses a global random state, as two can agree by chance


def described(point: Point) -> str:
    return ", ".join(f"{name} = {value}" for name, value in point.items())


class ModelFunction:
    """`keys` are the study's own, which no parameter may share."""

    def __init__(self, function: Callable[..., Any], keys: Collection[str]) -> None:
        self._function = function
        self.name: str = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            parameters = []
        named = {p.name: p.default for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
        if "rng" not in named:
            raise InputError(
                f"The model function {self.name} needs a parameter `rng`, as in def {self.name}(sites, rng). "
                "It gets a NumPy Generator, from which to draw all that is random."
            )
        del named["rng"]
        for name in named:
            if name.lower() in keys:
                hint = " Draw from `rng`, which follows the study's seed." * (name.lower() == "seed")
                raise InputError(f"{name} is a key of the study, so {self.name} cannot have it as a parameter.{hint}")
        self.parameters = list(named)
        self.takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters)
        self.required = [name for name, default in named.items() if default is inspect.Parameter.empty]
        self.defaults = {
            name: scalar(default) for name, default in named.items() if _is_plain(default) and name not in _RESULT_NAMES
        }
        self._seed, self._names = 0, list[str]()
        self._examples: dict[tuple[Any, ...], Dynamics] = {}

    def survey(self, grid: Mapping[str, list[Any]], seed: int, realizations: int) -> None:
        """Keep the first model of each point of the grid as an example, and check that `rng` alone decides it."""
        self._seed, self._names = seed, [name for name in grid if name != "method"]
        for name in self._names:
            if name in _RESULT_NAMES or name == "rng":
                raise InputError(
                    f"A result already has a use for the name `{name}`. Give that parameter of {self.name} another."
                )
        varies = realizations == 1
        for values in itertools.product(*(grid[name] for name in self._names)):
            point = dict(zip(self._names, values, strict=True), realization=0)
            self._examples[values], draws = self._reproducible(point)
            varies = varies or draws
        if not varies:
            notify(f"{self.name} draws nothing from rng, so all its realizations are one model.")

    @property
    def examples(self) -> list[Dynamics]:
        return list(self._examples.values())

    def _reproducible(self, point: Point) -> tuple[Dynamics, bool]:
        """A model, and whether it was drawn from `rng`."""
        model, _ = self._call(point)
        (again, draws), is_global = _using_global_state(lambda: self._call(point))
        repeats = [again, *(self._call(point)[0] for _ in range(_REPEATS * is_global))]
        first = fingerprint(model)
        if not all(alike(first, fingerprint(each)) for each in repeats):
            fault = "gives different models for the same rng, so the sweep could be neither repeated nor resumed"
        elif is_global and not draws:
            fault = "ignores rng and uses a global random state, so its realizations would not be independent"
        else:
            return model, draws
        raise InputError(
            f"At {described(point)}, {self.name} {fault}. Draw everything from rng, as in rng.uniform(-1, 1, sites) or "
            "seed=rng.integers(2**32), and nothing from np.random, random or a generator of your own."
        )

    def example(self, point: Point) -> Dynamics:
        return self._examples[tuple(point[name] for name in self._names)]

    def model(self, point: Point) -> Dynamics:
        return self._call(point)[0]

    def _call(self, point: Point) -> tuple[Dynamics, bool]:
        # This is the stream of `XXZ.random`, so rng.uniform(-W, W, sites) gives the built-in model's fields.
        sequence = np.random.SeedSequence(self._seed, spawn_key=(point["realization"], 0))
        rng = np.random.default_rng(sequence)
        fresh = rng.bit_generator.state
        parameters = {name: value for name, value in point.items() if name not in ("method", "realization")}
        where = described(parameters | {"realization": point["realization"]})
        try:
            given = self._function(**parameters, rng=rng)
        except Exception as error:  # of any kind, as it is the user's code
            frames = traceback.extract_tb(error.__traceback__)[1:]
            line = f" ({frames[0].filename}, line {frames[0].lineno})" if frames else ""
            raise InputError(f"{self.name} failed at {where}{line}. {type(error).__name__}: {error}") from error
        try:
            model = _without_subclass(pose(given, [0], None).model)
        except InputError as error:
            raise InputError(f"What {self.name} returns at {where} cannot be used: {error}") from None
        if parameters.get("sites", model.sites) != model.sites:
            raise InputError(
                f"{self.name} returns a model of {model.sites} sites for sites = {shown(parameters['sites'])}. "
                "If that parameter counts something else, such as cells, give it another name."
            )
        return model, rng.bit_generator.state != fresh or sequence.n_children_spawned > 0


def _without_subclass(model: Dynamics) -> Dynamics:
    """The same model in a class of our own, since a worker may be unable to import the user's."""
    if type(model) in (XXZ, LBit) or not isinstance(model, XXZ | LBit):
        return model
    plain: XXZ | LBit
    if isinstance(model, LBit):
        plain = LBit(model.fields, model.couplings)
    else:
        plain = XXZ(model.fields, model.delta, model.hopping, model.transverse)
        if terms_of(plain) != terms_of(model):
            return Hamiltonian(model.sites, terms_of(model))
    drawn_with(plain).update(drawn_with(model))
    return plain


def _is_plain(value: object) -> bool:
    value = scalar(value)
    return isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))


def _using_global_state(call: Callable[[], _Value]) -> tuple[_Value, bool]:
    """What a call returns, and whether it moved the state of `random` or `np.random`, which is then put back."""

    def states() -> tuple[Any, ...]:
        return random.getstate(), np.random.get_state()  # noqa: NPY002

    usual = states()
    try:
        random.random(), np.random.random()  # noqa: NPY002  (so that seeding them as before shows too)
        before, value, after = states(), call(), states()
    finally:
        random.setstate(usual[0])
        np.random.set_state(usual[1])  # noqa: NPY002
    return value, before[0] != after[0] or not all(map(np.array_equal, before[1], after[1]))


def fingerprint(model: Dynamics) -> Fingerprint:
    """The number of sites, the norm of the coefficients, and two sums of them with arbitrary fixed weights.

    Unlike a hash, these can be compared up to rounding. The order of the terms, an energy offset and the phase of a
    gate do not enter.
    """
    if isinstance(model, Floquet):
        labels = [(index, *map(int, gate.sites)) for index, gate in enumerate(model.gates)]
        probe = np.exp(1j * np.arange(1, 17) ** 1.5) * np.sqrt(np.arange(2, 18))
        values = np.array([abs(gate.matrix.ravel() @ probe[: gate.matrix.size]) for gate in model.gates])
        weights = _weights(labels)
    elif isinstance(model, LBit):  # Its terms can be too many to list.
        values = (model.couplings + np.diag(model.fields)).ravel()
        weights = np.sin(np.outer(np.arange(1, values.size + 1), [1, math.e]))
    else:
        terms = terms_of(model)
        values = np.array(list(terms.values()), float)
        weights = _weights([tuple(int(number) for pair in string for number in pair) for string in terms])
    return [model.sites, float(np.linalg.norm(values)), *(values @ weights).tolist()]


def _weights(labels: list[tuple[int, ...]]) -> Any:
    hashes = b"".join(hashlib.blake2b(repr(label).encode(), digest_size=8).digest() for label in labels)
    return np.frombuffer(hashes, "<i4").reshape(-1, 2) / 2**31


def alike(one: Fingerprint, other: Fingerprint) -> bool:
    return one[0] == other[0] and bool(np.allclose(one[1:], other[1:], rtol=0, atol=_ROUNDING * one[1]))
