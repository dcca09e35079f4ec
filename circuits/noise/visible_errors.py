"""How many errors a calibration circuit is expected to show in one shot.

Between the two ends of a circuit, any Pauli error leaves the calibration with an operator other than the identity,
however the gates spread it. The exceptions are errors on qubits that only help to route, and errors that change neither
the state near the start nor the bits near the end. There the gates are Clifford gates, so these errors are found by
following each Pauli to the start and to the end.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Floats
from opspread.circuits.noise.blocks import Bindings
from opspread.circuits.noise.steps import Channel, Gate, NoisyCircuit, Step
from opspread.circuits.template import Layers, Template
from opspread.model.paulis import X, Y, Z

_ROUNDING = 1e-9
_RARE = 0.01  # An error of a lower rate strikes twice in fewer than one of 20,000 shots.
_COMMUTES = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])


class VisibleErrors(NamedTuple):
    """The rates, for one shot, of the errors that lower the weight of the identity."""

    total: float
    repeating: list[float]  # the parts of it from errors that are all alike, so that any two of them cancel

    def at(self, ratio: float) -> float:
        """The errors that do not cancel so, if all rates are `ratio` times as high.

        An even number of errors is cosh(rate) times as likely as none.
        """
        rates = ratio * np.array(self.repeating)
        log_cosh = np.logaddexp(rates, -rates) - math.log(2)
        return float(ratio * self.total - log_cosh.sum())


def visible_errors(noisy: NoisyCircuit, template: Template, layers: Layers) -> VisibleErrors:
    """The errors of a template's circuit. Any one of the `layers` serves to fix the gates."""
    gates = Bindings(template.bindings(layers.only(0), calibration=True)[None])
    qubits = {qubit for step in noisy.steps for qubit in step.qubits}
    to_the_start = _Traces(gates, sorted(qubits), template, backwards=False)
    to_the_end = _Traces(gates, noisy.measured, template, backwards=True)
    rate_of_trace: dict[int, float] = defaultdict(float)
    for qubit, chances in zip(noisy.measured, noisy.misreading, strict=True):
        rate_of_trace[to_the_end.of_strings((qubit,))[X]] += float(_rate(chances.mean() / template.visibility))

    channels = [step for step in noisy.steps if isinstance(step, Channel)]
    matrices = {id(channel.matrix): channel.matrix for channel in channels}  # Most of them recur.
    rates = {key: _rate(_pauli_chances(matrix)).tolist() for key, matrix in matrices.items()}
    at_the_start = to_the_start.follow(noisy.steps)
    at_the_end = list(to_the_end.follow(noisy.steps[::-1]))[::-1]
    at_an_end = np.logical_or(_before_any_gate(noisy.steps), _before_any_gate(noisy.steps[::-1])[::-1])
    for channel, early, late, is_outside in zip(channels, at_the_start, at_the_end, at_an_end, strict=True):
        by_string = rates[id(channel.matrix)]
        if is_outside:  # The qubit is not in a random basis there, so X and Y act as a misreading, and Z does nothing.
            by_string = [0, by_string[X] / template.visibility, by_string[Y] / template.visibility, 0]
        for rate, changes_the_state, trace in zip(by_string, early, late, strict=True):
            if changes_the_state and trace:
                rate_of_trace[trace] += rate
    repeating = [rate for rate in rate_of_trace.values() if rate > _RARE]
    return VisibleErrors(sum(rate_of_trace.values()), repeating)


def _before_any_gate(steps: list[Step]) -> list[bool]:
    """For each channel, whether it acts on one qubit that has had no gate yet."""
    used: set[int] = set()
    found = []
    for step in steps:
        if isinstance(step, Channel):
            found.append(len(step.qubits) == 1 and used.isdisjoint(step.qubits))
        else:
            used.update(step.qubits)
    return found


def _rate(chance: Floats) -> Floats:
    """The rate at which an error must strike, if it is to strike an odd number of times with this chance."""
    return -np.log(np.maximum(1 - 2 * chance, _ROUNDING)) / 2


def _pauli_chances(transfer: Floats) -> Floats:
    """The chance of each Pauli string in the twirl of a channel."""
    signs = _COMMUTES if len(transfer) == 4 else np.kron(_COMMUTES, _COMMUTES)
    return signs @ transfer.diagonal() / len(transfer)


class _Traces:
    """What an X or a Z on each qubit would come to at one end of the circuit, as a set of bits in an integer.

    A product of Paulis has the XOR of their traces, and is harmless if that is 0. A Pauli that a gate turns into a sum
    gets a bit of its own, unless every term is harmless.
    """

    def __init__(self, gates: Bindings, qubits: list[int], template: Template, *, backwards: bool) -> None:
        self._gates = gates
        self._backwards = backwards
        self._new_bits = (1 << place for place in count())
        self._images: dict[Hashable, list[list[list[int]]]] = {}
        self._traces: dict[int, list[int]] = defaultdict(lambda: [0, 0, 0, 0])
        in_random_bases = template.visibility < 1  # Then a Z shows as often as an X.
        for qubit in qubits:
            self._set(qubit, next(self._new_bits), next(self._new_bits) if in_random_bases else 0)

    def follow(self, steps: list[Step]) -> Iterator[list[int]]:
        """For each channel among these steps, which lead away from our end, the traces of the strings on its qubits."""
        for step in steps:
            if isinstance(step, Channel):
                yield self.of_strings(step.qubits)
            else:
                self._pass(step)

    def _set(self, qubit: int, of_x: int, of_z: int) -> None:
        self._traces[qubit] = [0, of_x, of_x ^ of_z, of_z]

    def of_strings(self, qubits: tuple[int, ...]) -> list[int]:
        """The trace of every string on one or two qubits, in the order of a transfer matrix."""
        if len(qubits) == 1:
            return self._traces[qubits[0]]
        first, second = qubits
        return [one ^ other for one in self._traces[first] for other in self._traces[second]]

    def _pass(self, gate: Gate) -> None:
        known = self.of_strings(gate.qubits)

        def trace_of(terms: list[int]) -> int:
            if len(terms) == 1:
                return known[terms[0]]
            return next(self._new_bits) if any(known[term] for term in terms) else 0

        for qubit, (of_x, of_z) in zip(gate.qubits, self._images_under(gate), strict=True):
            self._set(qubit, trace_of(of_x), trace_of(of_z))

    def _images_under(self, gate: Gate) -> list[list[list[int]]]:
        """For each qubit of a gate, the strings that its X and its Z turn into on the way to our end."""
        key = gate[1:]  # all but its qubits
        if key not in self._images:
            transfer = self._gates.transfers(gate)[0, 0]
            present = np.abs(transfer.T if self._backwards else transfer) > _ROUNDING
            places = [4, 1] if len(gate.qubits) == 2 else [1]
            self._images[key] = [
                [np.flatnonzero(present[place * each]).tolist() for each in (X, Z)] for place in places
            ]
        return self._images[key]
