"""A head and a tail of Clifford gates with Pauli noise, through which errors travel as Pauli strings."""

from typing import NamedTuple, Self

import numpy as np
import stim

from opspread.base.arrays import Codes, Complexes, Floats, Ints
from opspread.circuits.bell.noise.parts import Fused
from opspread.circuits.noise.blocks import Block, at
from opspread.circuits.noise.strings import ROUNDING, anticommute, taken_apart
from opspread.model.paulis import X, Y, Z


def error_chances(fidelities: Floats) -> Floats:
    """The chance of each Pauli error, from the diagonal of a channel's transfer matrix along the last axis."""
    codes = np.arange(fidelities.shape[-1])
    return np.maximum(fidelities @ (1 - 2 * anticommute(codes[:, None], codes)) / len(codes), 0)


def drawn(weights: Floats, rng: np.random.Generator) -> Ints:
    """An index for each row, in proportion to its weights."""
    sums = weights.cumsum(axis=1)
    return (sums[:, :-1] <= rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1)


def _errors(matrices: Floats, rows: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Which shots have an error after a block, and its Pauli string. `rows` holds each shot's matrix."""
    chances, rows = error_chances(np.abs(matrices).sum(axis=2)), rows % len(matrices)
    hit = np.flatnonzero(rng.random(len(rows)) > chances[rows, 0])
    return hit, 1 + drawn(chances[rows[hit], 1:], rng)


def _is_clifford(block: Block) -> bool:
    return bool(((np.abs(block.matrices) > ROUNDING).sum(axis=-1) == 1).all())


def _digits(codes: Ints, qubits: int) -> Ints:
    return codes[..., None] >> 2 * np.arange(qubits)[::-1] & 3


def _tableau(block: Block) -> stim.Tableau:
    def image(code: int) -> stim.PauliString:
        found = np.abs(block.matrices[:, code]).argmax()
        sign = int(np.sign(block.matrices[found, code]))
        return stim.PauliString(_digits(np.array(found), len(block.qubits)).tolist()) * sign

    shifts = range(2 * len(block.qubits) - 2, -1, -2)
    xs, zs = ([image(pauli << shift) for shift in shifts] for pauli in (X, Z))
    return stim.Tableau.from_conjugated_generators(xs=xs, zs=zs)


class Frames(NamedTuple):
    """The two ends of the signal's or the calibration's circuit."""

    circuit: Fused
    calibration: int
    start: Complexes  # the state after a faultless head, as a unitary matrix of (system, ancilla)
    strings: list[Ints]  # before the tail and after each of its blocks, the (layer, bit) string that a bit measures
    offsets: Ints  # (layer, bit): what is read for the Bell state of the identity

    @classmethod
    def of(cls, circuit: Fused, calibration: int) -> Self | None:
        """None unless the head prepares a unitary operator, and the tail measures in the Bell basis."""
        sites, qubits, spares = circuit.sites, circuit.qubits, circuit.qubits - 2 * circuit.sites
        head_differs_by_chain = any(block.matrices.shape[1] > 1 for block in circuit.head)
        if head_differs_by_chain or not all(map(_is_clifford, circuit.head + circuit.tail)):
            return None
        state = stim.TableauSimulator(seed=0)
        for block in at(circuit.head, calibration, 0):
            state.do_tableau(_tableau(block), block.qubits)
        layers = np.arange(max(block.matrices.shape[1] for block in circuit.tail))[:, None]
        codes = np.tile([Z << 2 * (qubits - 1 - qubit) for qubit in circuit.measured], (len(layers), 1))
        strings, signs = [codes], np.ones(codes.shape)
        for pair, matrices in reversed(circuit.tail):
            local, rest, spread = taken_apart(strings[0], pair, qubits)
            rows = matrices[calibration % len(matrices), layers % matrices.shape[1], local]
            strings.insert(0, rest | spread[np.abs(rows).argmax(axis=2)])
            signs *= np.sign(rows.sum(axis=2))
        system, ancilla, spare = np.split(_digits(strings[0], qubits), [sites, 2 * sites], axis=2)
        for each in np.unique(spare.reshape(signs.size, spares), axis=0) if spares else ():
            observable = stim.PauliString([0] * 2 * sites + each.tolist())
            signs[(spare == each).all(axis=2)] *= state.peek_observable_expectation(observable)
        apart = all(state.peek_bloch(qubit).weight for qubit in range(2 * sites, qubits))
        if not (apart and signs.all() and np.array_equal(system, ancilla)):
            return None
        state.set_num_qubits(2 * sites)
        start = state.state_vector(endian="big").reshape(2**sites, -1) * 2 ** (sites / 2)
        if not np.allclose(start @ start.conj().T, np.eye(2**sites), atol=1e-4):
            return None
        return cls(circuit, calibration, start, strings, ((signs < 0) + (system == Y).sum(axis=2)) % 2)

    def after_head(self, shots: int, rng: np.random.Generator) -> Ints:
        """(shot, qubit): the Pauli error that the head leaves."""
        codes, rows = np.zeros(shots, np.int64), np.zeros(shots, np.int64)
        for pair, matrix in at(self.circuit.head, self.calibration, 0):
            local, rest, spread = taken_apart(codes, pair, self.circuit.qubits)
            codes = rest | spread[np.abs(matrix).argmax(axis=0)[local]]
            hit, errors = _errors(matrix[None], rows, rng)
            codes[hit] ^= spread[errors]
        return _digits(codes, self.circuit.qubits)

    def bits(self, paulis: Ints, layers: Ints, rng: np.random.Generator) -> Codes:
        """(shot, bit) from (shot, qubit) Paulis: the Bell state on the system's, and errors on the spare ones."""
        qubits = self.circuit.qubits
        codes = paulis @ 4 ** np.arange(qubits)[::-1]
        bits = self.offsets[layers] ^ anticommute(codes[:, None], self.strings[0][layers])
        for (pair, matrices), strings in zip(self.circuit.tail, self.strings[1:], strict=True):
            hit, errors = _errors(matrices[self.calibration % len(matrices)], layers, rng)
            bits[hit] ^= anticommute(errors[:, None], taken_apart(strings[layers[hit]], pair, qubits)[0])
        return bits.astype(np.uint8)
