"""A noisy circuit as blocks on pairs of qubits, each a product of fixed channels and of rotations about Z.

Only the rotations depend on the circuit's parameters. Trotter steps repeat, so a few products serve all the blocks.
"""

from collections.abc import Hashable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import ParameterExpression

from opspread.base.arrays import Floats, Ints
from opspread.circuits.noise.blocks import Bindings, embedded, linear_form
from opspread.circuits.noise.steps import Channel, Gate, NoisyCircuit, Run, Step, runs_of

NO_ROTATION = -1


class Program(NamedTuple):
    qubits: int  # at least two, counted from 0
    blocks: Ints  # (block, 3): its product, and its first and second qubit
    starts: Ints  # Product k has the factors from `starts[k]` up to `starts[k + 1]`.
    factors: Ints  # (factor, 3): a channel, the angle of the rotation after it, and which of the two qubits that turns
    channels: Floats  # (channel, 16, 16) transfer matrices
    slopes: Floats  # (parameter, angle)
    offsets: Floats  # (angle,)
    measured: Ints  # the qubit of each bit
    misreading: Floats  # (bit, true value)

    def angles(self, values: Floats) -> Floats:
        """(..., angle) from (..., parameter)."""
        return values @ self.slopes + self.offsets


class UnknownGateError(Exception):
    """A gate has a parameter, and is not a known product of rotations."""


def program_of(noisy: NoisyCircuit, parameters: int) -> Program:
    runs = _seen_runs(noisy)
    used = sorted({*noisy.measured, *(qubit for run in runs for qubit in run.qubits)})
    number = {qubit: index for index, qubit in enumerate(used)}
    tables = _Tables()
    blocks = []
    for run in runs:
        pair = [number[qubit] for qubit in run.qubits]
        if len(pair) == 1:  # Any other qubit can stand by.
            pair.append(0 if pair[0] else 1)
        blocks.append((tables.product(run), *pair))
    slopes, offsets = np.zeros((parameters, len(tables.angles))), np.zeros(len(tables.angles))
    for angle, column in tables.angles.items():
        offsets[column], indices, slopes_of_angle = linear_form(angle)
        slopes[indices, column] = slopes_of_angle
    return Program(
        qubits=max(len(used), 2),
        blocks=np.array(blocks),
        starts=np.array(tables.starts),
        factors=np.array(tables.factors),
        channels=np.array([np.frombuffer(channel).reshape(16, 16) for channel in tables.channels]),
        slopes=slopes,
        offsets=offsets,
        measured=np.array([number[qubit] for qubit in noisy.measured]),
        misreading=noisy.misreading.astype(float),
    )


def _seen_runs(noisy: NoisyCircuit) -> list[Run]:
    """The runs that a measurement can see."""
    reached, seen = set(noisy.measured), []
    for run in reversed(runs_of(noisy.steps)):
        if not reached.isdisjoint(run.qubits):
            reached.update(run.qubits)
            seen.append(run)
    return seen[::-1]


class _Tables:
    """Numbers each distinct product, channel and angle as it first appears."""

    def __init__(self) -> None:
        self.starts = [0]
        self.factors: list[tuple[int, int, int]] = []
        self.channels: dict[bytes, int] = {}
        self.angles: dict[Any, int] = {}
        self._products: dict[Hashable, int] = {}

    def product(self, run: Run) -> int:
        key = tuple((step.qubits, id(step.matrix)) if isinstance(step, Channel) else step for step in run.steps)
        number = self._products.setdefault(key, len(self._products))
        if number == len(self.starts) - 1:
            self._add_factors(run)
        return number

    def _add_factors(self, run: Run) -> None:
        fixed = np.eye(16)
        for step in run.steps:
            places = tuple(map(run.qubits.index, step.qubits))
            for part in _parts(step):
                if isinstance(part, ParameterExpression):
                    self._add_factor(fixed, self.angles.setdefault(part, len(self.angles)), places[0])
                    fixed = np.eye(16)
                elif places == (0,):
                    fixed = part.dot(fixed.reshape(4, 64))
                elif places == (1,):
                    fixed = part @ fixed.reshape(4, 4, 16)
                else:
                    fixed = embedded(part, places, (0, 1)).dot(fixed.reshape(16, 16))
        self._add_factor(fixed, NO_ROTATION, 0)
        self.starts.append(len(self.factors))

    def _add_factor(self, fixed: Floats, angle: int, place: int) -> None:
        channel = self.channels.setdefault(fixed.tobytes(), len(self.channels))
        self.factors.append((channel, angle, place))


def _parts(step: Step) -> Iterator[Any]:
    """A step as fixed transfer matrices and the open angles of rotations about Z, in the order in which they act."""
    if isinstance(step, Channel):
        yield step.matrix
    elif not any(isinstance(angle, ParameterExpression) for angle in step.params):
        yield _fixed_transfer(step.name, len(step.qubits), step.params)
    elif step.name in ("rz", "p", "u1"):
        yield step.params[0]
    else:
        for name, *params in in_z_rotations(step):
            yield from _parts(Gate(step.qubits, name, tuple(params)))


def in_z_rotations(gate: Gate) -> list[tuple[Any, ...]]:
    """The names and parameters of gates that make up a gate, of which only `rz` has an angle."""
    match gate.name, gate.params:
        case "rx", (angle,):
            return [("h",), ("rz", angle), ("h",)]
        case "ry", (angle,):
            return [("sx",), ("rz", angle), ("sxdg",)]
        case "r", (angle, azimuth):
            return [("rz", -azimuth), ("h",), ("rz", angle), ("h",), ("rz", azimuth)]
        case "u2", (last, first):
            return [("rz", first), ("z",), ("h",), ("rz", last)]
        case "u" | "u3", (polar, last, first):
            return [("rz", first), ("sx",), ("rz", polar), ("sxdg",), ("rz", last)]
    raise UnknownGateError(gate.name)


@lru_cache(maxsize=2**12)
def _fixed_transfer(name: str, width: int, params: tuple[float, ...]) -> Floats:
    gate = Gate(tuple(range(width)), name, params)
    return Bindings(np.zeros((1, 1, 0))).transfers(gate)[0, 0]
