"""Where the copies of a circuit lie on a device: on its best qubits, and with an idle qubit between any two.

The widest circuit of a run is placed, and the couplers that it uses are the shape of every copy. The shape is then
tried all over the device. With e errors a shot, a copy is worth exp(−2e): mitigation divides its signal by about
exp(−e), so that is the share of its shots that count.
"""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from qiskit import QuantumCircuit

from opspread.base.arrays import Bools, Floats, Ints
from opspread.base.errors import InputError, shown
from opspread.base.limits import whole
from opspread.circuits.copies.selection import select
from opspread.circuits.layout.calibration import Calibration
from opspread.circuits.layout.embedding import Loads, embeddings
from opspread.circuits.layout.lattice import Lattice
from opspread.circuits.layout.native import instructions
from opspread.circuits.layout.placement import lattice_for, place_on, qubits_in_use
from opspread.circuits.template import Template
from opspread.model.results import Settings

AUTO: Literal["auto"] = "auto"
Copies = int | Literal["auto"]

_MOST_COPIES = 10_000  # far more than any device has room for
_LEAST_WORTH = 0.05  # A policy: "auto" leaves out a copy that is worth less than this share of the best one.
_MOST_CANDIDATES = 3000  # A policy of cost, as are the next two.
_MOST_SHAPES = 4
_MOST_SPEEDS = 3
_WORTH_OF_FITTING = 10  # Where a number of copies is asked for, one more outweighs any choice of qubits.
_PULSES = 2  # Twirling puts two SX on every qubit in each moment, and decoupling two X on each that idles in it.


@dataclass(frozen=True)
class Packing:
    """The copies of one run. A copy numbers its own qubits from 0, the busiest first."""

    shape: list[list[int]]  # the pairs of a copy's own qubits that are coupled
    qubits: list[list[int]]  # of the device, for each copy and each of its own qubits; the best copy comes first
    couplers: list[list[int]]  # all those of the device, for its map

    def __len__(self) -> int:
        return len(self.qubits)

    def settings(self) -> Settings:
        """What a result records, as JSON. Lists of numbers would not survive in a file's attributes."""
        return {"copy_qubits": json.dumps(self.qubits), "device_couplers": json.dumps(self.couplers)}


def as_copies(copies: object) -> Copies:
    if isinstance(copies, str) and copies.strip().lower() == AUTO:
        return AUTO
    if isinstance(copies, str) and copies.strip().isdecimal():  # as from the command line
        copies = int(copies)
    try:
        return whole("copies", copies, 1, _MOST_COPIES)
    except InputError:
        raise InputError(f'copies must be "auto" or a whole number from 1, not {shown(copies)}.') from None


def pack(templates: Sequence[Template], target: Any, wanted: Copies, name: str = "the device") -> Packing:
    """The copies that serve every time of a run. Its widest and deepest circuit decides where they lie."""
    hardest = max(templates, key=lambda template: (template.qubits, len(template.chains[0])))
    lattice = lattice_for(hardest, target, name)
    couplers = _all_couplers(lattice.calibration)
    choices = []
    for shape in _shapes(hardest, lattice, name):
        places = np.vstack([shape.first_place, embeddings(len(shape.first_place), shape.loads, lattice)])
        costs = _Costs(shape, places, lattice)
        choices += [_choose(shape, places, costs.errors(seconds), couplers, wanted) for seconds in costs.speeds()]
    if wanted == AUTO:
        best = max(choices, key=_Choice.log_worth)
    else:
        best = max(choices, key=lambda choice: (len(choice.places), choice.log_worth()))
        if len(best.places) < wanted:
            raise InputError(
                f"{name} has no room for {wanted} copies of {best.places.shape[1]} qubits with an idle qubit between "
                f"any two: the most that were found to fit are {len(best.places)}. "
                'Ask for no more, or for copies="auto".'
            )
    return Packing([list(pair) for pair in sorted(best.shape.loads)], best.places.tolist(), couplers)


def _shapes(template: Template, lattice: Lattice, name: str) -> Iterator["_Shape"]:
    """The best placement may pack badly. So the next is the best without a loop, or the best on the other qubits."""
    seen = []
    for _ in range(_MOST_SHAPES):
        shape = _Shape.of(place_on(template, lattice, name))
        loads = sorted(shape.loads.values())
        if loads not in seen:
            seen.append(loads)
            yield shape
        has_a_loop = len(loads) >= len(shape.first_place)
        lattice = lattice.without_loops() if has_a_loop else lattice.without(shape.first_place)
        if lattice.largest_piece() < template.qubits:
            return


def _all_couplers(calibration: Calibration) -> list[list[int]]:
    """Qubits disturb each other also through a coupler whose gate is broken."""
    pairs = {tuple(sorted(pair)) for name in calibration.entanglers for pair in calibration.places(name)}
    return [list(pair) for pair in sorted(pairs)]


class _Shape(NamedTuple):
    """What a placed circuit asks of its qubits."""

    first_place: list[int]  # the device's qubits on which it was placed, the busiest first
    loads: Loads
    gates: Ints  # the two-qubit gates on each qubit
    measured: list[int]
    moments: int

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> Self:
        listed = [(name, qubits) for name, qubits in instructions(circuit) if name != "barrier"]
        pairs = [qubits for _, qubits in listed if len(qubits) == 2]
        gates = Counter(qubit for pair in pairs for qubit in pair)
        place = sorted(qubits_in_use(circuit), key=lambda qubit: -gates[qubit])
        own = {qubit: index for index, qubit in enumerate(place)}
        loads = Counter((min(own[a], own[b]), max(own[a], own[b])) for a, b in pairs)
        measured = [own[qubits[0]] for name, qubits in listed if name == "measure"]
        moments = circuit.depth(lambda item: len(item.qubits) == 2 and item.name != "barrier")
        return cls(place, loads, np.array([gates[qubit] for qubit in place]), measured, moments)


class _Costs:
    """The errors in one shot of a copy, at each of some (place, own qubit) places."""

    def __init__(self, shape: _Shape, places: Ints, lattice: Lattice) -> None:
        calibration = lattice.calibration
        size = calibration.target.num_qubits

        def at_places(name: str, what: str) -> Floats:
            return np.array([calibration.value(name, (qubit,), what) for qubit in range(size)])[places]

        gate_error, gate_seconds = np.zeros((2, size, size))
        for (a, b), name in lattice.gates.items():
            gate_error[a, b] = gate_error[b, a] = lattice.couplers[a][b]
            gate_seconds[a, b] = gate_seconds[b, a] = calibration.value(name, (a, b), "duration")
        t1 = at_places("qubit", "t1")
        t2 = np.minimum(at_places("qubit", "t2"), 2 * t1)
        decay_rate = (1 / t1 + 2 / t2) / 4
        pulses = _PULSES * (2 * shape.moments - shape.gates + 1)
        # A reported error is an infidelity. The chance of a Pauli error is 3/2 of it on one qubit, and 5/4 on two.
        self._of_gates = 3 / 2 * at_places("sx", "error") @ pulses
        self._of_gates += at_places("measure", "error")[:, shape.measured].sum(axis=1)
        self._slowest = np.zeros(len(places))
        for (a, b), load in shape.loads.items():
            pair = places[:, a], places[:, b]
            decay_in_gate = gate_seconds[pair] * (decay_rate[:, a] + decay_rate[:, b])
            self._of_gates += load * (5 / 4 * gate_error[pair] - decay_in_gate).clip(0)
            self._slowest = np.maximum(self._slowest, gate_seconds[pair])
        self._decay_rate = shape.moments * decay_rate.sum(axis=1)

    def speeds(self) -> list[float]:
        """Some durations of a moment to try. It lasts as long as its slowest gate, so a slow copy harms the others."""
        return np.unique(np.quantile(self._slowest, np.linspace(1, 0.5, _MOST_SPEEDS), method="lower")).tolist()

    def errors(self, seconds: float) -> Floats:
        """With moments of this duration. A place with slower gates has infinitely many."""
        return np.where(self._slowest <= seconds, self._of_gates + seconds * self._decay_rate, np.inf)


class _Choice(NamedTuple):
    shape: _Shape
    places: Ints  # (copy, own qubit)
    errors: Floats

    def log_worth(self) -> float:
        return float(np.logaddexp.reduce(-2 * self.errors))


def _choose(shape: _Shape, places: Ints, errors: Floats, couplers: list[list[int]], wanted: Copies) -> _Choice:
    worth = np.exp(-2 * (errors - errors.min()))
    is_of_use = worth >= _LEAST_WORTH if wanted == AUTO else np.isfinite(errors)
    best_first = np.flatnonzero(is_of_use)[np.argsort(errors[is_of_use], kind="stable")]
    candidates = best_first[_thin_out(places[best_first])]
    excludes = _touch(places[candidates], couplers)
    if wanted == AUTO:
        taken = select(worth[candidates], excludes)
    else:
        taken = select(worth[candidates] + _WORTH_OF_FITTING, excludes, most=wanted)
    return _Choice(shape, places[candidates[taken]], errors[candidates[taken]])


def _thin_out(places: Ints) -> Ints:
    """The rows to keep of places that come best first: one for each set of qubits, and not too many in any region."""
    _, distinct = np.unique(np.sort(places, axis=1), axis=0, return_index=True)
    seen = Counter[int]()
    ranks = {}
    for row in np.sort(distinct).tolist():
        ranks[row] = seen[places[row, 0]]
        seen[places[row, 0]] += 1
    return np.sort(sorted(ranks, key=ranks.__getitem__)[:_MOST_CANDIDATES])


def _touch(places: Ints, couplers: list[list[int]]) -> Bools:
    """(place, place): whether two share a qubit, or have neighbouring ones."""
    size = max(places.max(), np.max(couplers, initial=0)) + 1
    near = np.eye(size, dtype=np.float32)
    for a, b in couplers:
        near[a, b] = near[b, a] = 1
    occupied = np.zeros((len(places), size), np.float32)
    np.put_along_axis(occupied, places, 1, axis=1)
    return occupied @ near @ occupied.T > 0
