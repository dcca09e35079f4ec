"""The noise on a placed circuit as it is sent, from the device's calibration.

A gate relaxes its qubits for its duration, and depolarises them by as much as its reported error then leaves open.
This is the model of Aer's `NoiseModel.from_backend`, with relaxation in every gap besides.
"""

import math
from collections import Counter
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from opspread.base.arrays import Floats
from opspread.base.errors import warn
from opspread.circuits.layout.calibration import Calibration, is_known
from opspread.circuits.noise.blocks import kron
from opspread.circuits.noise.excess import AS_REPORTED, Excess, Source, scaled_chance
from opspread.circuits.noise.sending import DRESSING, Gap, boxed, scheduled
from opspread.circuits.noise.steps import Channel, Gate, NoisyCircuit, Step, gates_of, measured_qubits, split_at_readout
from opspread.circuits.template import Template

_FLIP = np.diag([1.0, 1, -1, -1])  # the transfer matrix of X
_TICK = 1e-12  # in seconds, for a device that gives none


class AsSent(NamedTuple):
    error_free_share: float  # the chance that no gate, gap or readout brings an error
    share_before_readout: float  # the part of the expected errors that comes before the readout
    seconds: float  # from the first gate to the end of the readout


def as_sent(circuit: QuantumCircuit, template: Template, target: Any, *, twirl: bool, decouple: bool) -> AsSent:
    """The errors and the duration of a placed circuit, plain or folded, with what twirling and decoupling add."""
    noisy, seconds = DeviceNoise(target, twirl=twirl, decouple=decouple).on(circuit)
    return summarise(noisy, seconds, template)


def summarise(noisy: NoisyCircuit, seconds: float, template: Template) -> AsSent:
    early, late = map(_expected_errors, split_at_readout(noisy, template.first_readout_parameter))
    read_correctly = np.maximum(1 - noisy.misreading.mean(axis=1), 1e-300)
    total = early + late - float(np.log(read_correctly).sum())
    return AsSent(math.exp(-total), early / total if total else 0.0, seconds)


def _expected_errors(steps: list[Step]) -> float:
    """-ln of the chance of no error. For one channel that chance is the mean of its matrix's diagonal."""
    matrices = {id(step.matrix): step.matrix for step in steps if isinstance(step, Channel)}
    uses = Counter(id(step.matrix) for step in steps if isinstance(step, Channel))
    return -sum(count * math.log(max(matrices[key].diagonal().mean(), 1e-300)) for key, count in uses.items())


def _qubits_of(gates: list[Gate]) -> set[int]:
    return {qubit for qubits in {gate.qubits for gate in gates} for qubit in qubits}


class DeviceNoise:
    """With `twirl`, each channel is replaced by its Pauli twirl, which is the diagonal of its transfer matrix.

    The `excess` multiplies the rate of every error, and leaves the durations as they are.
    """

    def __init__(
        self, target: Any, *, twirl: bool, decouple: bool, properties: Any = None, excess: Excess = AS_REPORTED
    ) -> None:
        self._factor = cache(excess.factor)
        self._target, self._twirl, self._decouple, self._properties = target, twirl, decouple, properties
        self._calibration = Calibration(target)
        self._assumed: dict[str, float] = {}
        self._warned = 0  # of how many of those
        self._tick = target.dt or _TICK
        self._ticks = cache(self._find_ticks)
        self._after_gate, self._in_gap = cache(self._gate_noise), cache(self._gap_noise)

    def timeline(self, circuit: QuantumCircuit) -> tuple[list[Gate | Gap], int]:
        return self.timeline_of(gates_of(circuit))

    def timeline_of(self, gates: list[Gate]) -> tuple[list[Gate | Gap], int]:
        return scheduled(boxed(gates) if self._twirl else gates, lambda gate: self._ticks(*gate[:2]))

    def is_decoupled(self, gap: Gap) -> bool:
        """The client puts two X pulses into each gap that is longer than they are."""
        return self._decouple and 0 < 2 * self._ticks((gap.qubit,), "x") < gap.ticks

    def on(self, circuit: QuantumCircuit) -> tuple[NoisyCircuit, float]:
        """The noisy circuit, and its duration in seconds."""
        [noisy], seconds = self.on_copies([gates_of(circuit)])
        return noisy, seconds

    def on_copies(self, copies: list[list[Gate]]) -> tuple[list[NoisyCircuit], float]:
        """The same for circuits that run side by side on qubits of their own, and so share their moments."""
        return self.on_timeline(*self.timeline_of([gate for gates in copies for gate in gates]), copies)

    def on_timeline(
        self, timeline: list[Gate | Gap], ticks: int, copies: list[list[Gate]]
    ) -> tuple[list[NoisyCircuit], float]:
        """The same for copies whose common timeline is at hand."""
        parts: list[list[Gate | Gap]] = [[] for _ in copies]
        part_of = {qubit: part for part, gates in zip(parts, copies, strict=True) for qubit in _qubits_of(gates)}
        for item in timeline:
            part_of[item.qubit if isinstance(item, Gap) else item.qubits[0]].append(item)
        noisy = list(map(self._with_channels, parts))
        self._warn_of_guesses()
        return noisy, ticks * self._tick

    def _with_channels(self, timeline: list[Gate | Gap]) -> NoisyCircuit:
        steps: list[Step] = []
        for item in timeline:
            if isinstance(item, Gap):
                steps += self._in_gap(item)
            elif item.name == DRESSING:
                # The noise of the first SX acts at its start, and that of the second at its end.
                noise = self._after_gate(item.qubits, "sx")
                steps += [*noise, *item.params, *noise]
            elif item.name != "measure":
                steps += [item, *self._after_gate(item.qubits, item.name)]
        measured = measured_qubits(item for item in timeline if isinstance(item, Gate))
        misreading = np.array([self._misreading(qubit) for qubit in measured])
        return NoisyCircuit(steps, measured, misreading)

    def _warn_of_guesses(self) -> None:
        if len(self._assumed) > self._warned:
            self._warned = len(self._assumed)
            warn(
                "The device's calibration has gaps where the circuit runs, so its noise and duration rest on guesses: "
                f"{', '.join(f'{value:.2g} for {what}' for what, value in sorted(self._assumed.items()))}."
            )

    def on_gates_alone(self, circuit: QuantumCircuit) -> NoisyCircuit | None:
        """The noise without idling and without guesses, for a device whose schedule is not known.

        There is none unless the target has an error for each of the circuit's two-qubit gates and readouts.
        """
        gates = [gate for gate in gates_of(circuit) if gate.name != "barrier"]
        needed = [gate for gate in gates if gate.name == "measure" or len(gate.qubits) == 2]
        if not all(self._calibration.is_reported(gate.name, gate.qubits, "error") for gate in needed):
            return None
        after_gate = cache(self._gate_noise_as_reported)
        steps: list[Step] = []
        for gate in gates:
            if gate.name != "measure":
                steps += [gate, *after_gate(gate.qubits, gate.name)]
        measured = measured_qubits(gates)
        return NoisyCircuit(steps, measured, np.array([self._misreading(qubit) for qubit in measured]))

    def _gate_noise_as_reported(self, qubits: tuple[int, ...], name: str) -> list[Channel]:
        is_reported = self._calibration.is_reported
        if not is_reported(name, qubits, "error"):
            return []
        has_lifetimes = all(is_reported("qubit", (qubit,), what) for qubit in qubits for what in ("t1", "t2"))
        if has_lifetimes and is_reported(name, qubits, "duration"):
            return self._gate_noise(qubits, name)
        size = 2 ** len(qubits)
        kept = 1 - self._value(qubits, name, "error") * size / (size - 1)
        return self._channel(qubits, np.diag([1] + [kept] * (size**2 - 1)))

    def _value(self, qubits: tuple[int, ...], name: str, what: str) -> float:
        value = self._calibration.value(name, qubits, what)
        if not self._calibration.is_reported(name, qubits, what):
            subject = f"a qubit's {what.upper()}" if name == "qubit" else f"the {what} of {name}"
            unit = "" if what == "error" else " in seconds"
            self._assumed[subject + unit] = value
        return value

    def _find_ticks(self, qubits: tuple[int, ...], name: str) -> int:
        if name == DRESSING:
            return 2 * self._ticks(qubits, "sx")
        return round(self._value(qubits, name, "duration") / self._tick)

    def _relaxation(self, qubit: int, ticks: float) -> Floats:
        t1, t2 = (self._value((qubit,), "qubit", what) for what in ("t1", "t2"))
        along, across = (math.exp(-ticks * self._tick / time) for time in (t1, min(t2, 2 * t1)))
        matrix = np.diag([1, across, across, along])
        matrix[3, 0] = 1 - along
        return matrix

    def _idling(self, qubit: int, ticks: float) -> Floats:
        return self._relaxation(qubit, self._factor(Source.IDLING, (qubit,)) * ticks)

    def _gate_matrix(self, qubits: tuple[int, ...], name: str) -> Floats:
        factor = self._factor(Source.GATE, qubits)
        matrix = reduce(kron, [self._relaxation(qubit, factor * self._ticks(qubits, name)) for qubit in qubits])
        size, trace = 2 ** len(qubits), matrix.trace()
        reported = min(self._value(qubits, name, "error"), size / (size + 1))
        error = scaled_chance(reported, factor, limit=1 - 1 / size)
        wanted = size**2 - error * size * (size + 1)  # the trace of a channel with this average gate error
        if wanted < trace:
            matrix[:, 1:] *= (wanted - 1) / (trace - 1)
        return matrix

    def _gate_noise(self, qubits: tuple[int, ...], name: str) -> list[Channel]:
        return self._channel(qubits, self._gate_matrix(qubits, name))

    def _gap_noise(self, gap: Gap) -> list[Channel]:
        (qubit, ticks), pulse = gap, self._ticks((gap.qubit,), "x")
        if not self.is_decoupled(gap):
            return self._channel((qubit,), self._idling(qubit, ticks))
        flip, grid = self._gate_matrix((qubit,), "x") @ _FLIP, self._target.pulse_alignment
        edge = (ticks - 2 * pulse) // (4 * grid) * grid
        outer, inner = self._idling(qubit, edge), self._idling(qubit, ticks - 2 * pulse - 2 * edge)
        return self._channel((qubit,), outer @ flip @ inner @ flip @ outer)

    def _channel(self, qubits: tuple[int, ...], matrix: Floats) -> list[Channel]:
        if np.array_equal(matrix, np.eye(len(matrix))):
            return []
        return [Channel(qubits, np.diag(matrix.diagonal()) if self._twirl else matrix)]

    def _misreading(self, qubit: int) -> list[float]:
        """The excess scales the two chances alike."""
        chances = self._reported_misreading(qubit)
        reported = sum(chances)
        if not reported:
            return chances
        real = scaled_chance(reported, self._factor(Source.READOUT, (qubit,)), limit=1)
        return [chance * (real / reported) for chance in chances]

    def _reported_misreading(self, qubit: int) -> list[float]:
        """A target holds only the mean of the two chances. The device's `properties` hold each."""
        known = self._properties.qubit_property(qubit) if self._properties else {}
        chances = [known.get(key, [None])[0] for key in ("prob_meas1_prep0", "prob_meas0_prep1")]
        return chances if all(map(is_known, chances)) else [self._value((qubit,), "measure", "error")] * 2
