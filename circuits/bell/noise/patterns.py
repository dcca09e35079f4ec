"""Shots under Pauli noise, each from its own random pattern of errors.

Without errors the state before the tail is the matrix A = V_system Start V_ancilla^T, of size 2^L. That is one long
product of gates: the ancilla's transposed and backwards, the start, and the system's. The products up to and from
every place in it are kept. A shot with n errors then takes 2 (n - 1) matrix products, however long the circuit is.
"""

from collections.abc import Hashable
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np

from opspread.base.arrays import Codes, Floats, Ints, Numbers
from opspread.circuits.bell.noise.frames import Frames, drawn, error_chances
from opspread.circuits.bell.noise.parts import Fused, Parts
from opspread.circuits.bits import from_bits
from opspread.circuits.noise.blocks import Bindings, embedded, pauli_basis, walsh
from opspread.circuits.noise.steps import Channel, Run, runs_of
from opspread.model.paulis import I, X, Y, Z

# `benchmarks/estimates.py samplers` checks the speed that these give, and the numbers in `Patterns.work`.
_ENTRIES_AT_ONCE = 2**16
_SHOTS_AT_ONCE = 2**17
_LARGE = 128  # rows
_GATES_PER_PRODUCT = 10  # for large matrices


class _Run(NamedTuple):
    """The gates of a run, and the places between them where an error can happen."""

    rows: Ints  # the rows of A, sorted by the bits of the run's two qubits
    unitaries: Numbers  # (chain, 4, 4)
    before: Numbers  # (place, chain, 4, 4): the part of the run that comes earlier
    chances: Floats  # (place, Pauli string)


class _Errors(NamedTuple):
    """Sorted by shot, and then in the order of the product."""

    shots: Ints
    runs: Ints
    matrices: Numbers  # as each acts before its run


class Patterns:
    def __init__(self, parts: Parts, frames: list[Frames], bindings: Bindings) -> None:
        self._sites, self._frames, self._bindings = parts.sites, frames, bindings
        system, ancilla = map(runs_of, parts.halves)
        # The errors of the head arrive in an empty run for each qubit, on either side of the start.
        arrivals = [Run((qubit,), [Channel((qubit,), np.eye(4))]) for qubit in range(parts.sites)]
        self._steps = [Run(qubits, steps[::-1]) for qubits, steps in ancilla[::-1]] + 2 * arrivals + system
        self._middle = len(ancilla) + parts.sites
        self._arrivals = self._middle + np.r_[0 : parts.sites, -parts.sites : 0]
        self._positions = np.arange(len(self._steps))  # Runs with no gate between them share their position.
        self._positions[self._arrivals] = np.repeat(self._arrivals[:: parts.sites], parts.sites)
        channels = (step for part in (parts.head, *parts.halves) for step in part if isinstance(step, Channel))
        self._expected_errors = sum(1 - step.matrix.trace() / len(step.matrix) for step in channels)

    @classmethod
    def of(cls, parts: Parts, circuit: Fused, bindings: Bindings) -> Self | None:
        """None unless the noise is of Pauli errors, and the two ends are Clifford circuits."""
        steps = (step for part in (parts.head, *parts.halves, parts.tail) for step in part)
        for matrix in {id(step.matrix): step.matrix for step in steps if isinstance(step, Channel)}.values():
            if np.count_nonzero(np.abs(matrix) > 1e-14) > len(matrix) or matrix.diagonal().min() < 1e-14:
                return None
        if parts.sites == 1:
            return None
        frames = list(filter(None, (Frames.of(circuit, calibration) for calibration in (0, 1))))
        return cls(parts, frames, bindings) if len(frames) == 2 else None

    def memory(self) -> float:
        return 40 * len(self._steps) * 4.0**self._sites

    def work(self, shots: float) -> float:
        """For one chain and kind."""
        errors = self._expected_errors
        product = 0.15 * 8.0**self._sites  # the work of one matrix product
        touch = 16 * 4.0**self._sites + 1000  # the work of applying one error
        per_shot = 2 * (errors + np.expm1(-errors)) * product + errors * touch + 500
        return shots * per_shot + len(self._steps) * (product + 20_000)

    def outcomes(self, calibration: int, chains: Ints, shots: Ints, rng: np.random.Generator) -> list[Codes]:
        """From the chain and the shots of each layer, the outcomes of each."""
        frames, sites = self._frames[calibration], self._sites
        layers = np.repeat(np.arange(len(shots)), shots)
        order, outcomes = np.argsort(chains[layers], kind="stable"), np.empty((len(layers), sites), np.uint8)
        for some in np.array_split(order, -(-len(order) // _SHOTS_AT_ONCE)):
            paulis, owners = frames.after_head(len(some), rng), chains[layers[some]]
            for chain in np.unique(owners).tolist():
                own = owners == chain
                errors = self._errors(chain, paulis[own, : 2 * sites], rng)
                paulis[own, :sites] = self._bell_states(chain, frames.start, errors, own.sum(), rng)
            paulis[:, sites : 2 * sites] = 0
            outcomes[some] = from_bits(frames.bits(paulis, layers[some], rng), 2)
        return np.split(outcomes, np.cumsum(shots)[:-1])

    def _pair(self, run: Run) -> tuple[int, ...]:
        return run.qubits if len(run.qubits) == 2 else (run.qubits[0], (run.qubits[0] + 1) % self._sites)

    @cached_property
    def _runs(self) -> list[_Run]:
        known: dict[Hashable, _Run] = {}
        keys = [(index < self._middle, run.key()) for index, run in enumerate(self._steps)]
        for key, run in zip(keys, self._steps, strict=True):
            if key not in known:
                known[key] = self._built(run, transposed=key[0])
        return [known[key] for key in keys]

    def _built(self, run: Run, *, transposed: bool) -> _Run:
        pair, before, fidelities = self._pair(run), [], []
        total = np.tile(np.eye(4, dtype=complex), (self._bindings.rows, 1, 1))
        for step in run.steps:
            if isinstance(step, Channel):
                before.append(total)
                fidelities.append(embedded(step.matrix, step.qubits, pair).diagonal())
            else:
                unitaries = embedded(self._bindings.unitaries(step)[0], step.qubits, pair)
                total = (unitaries.mT if transposed else unitaries) @ total
        rows = np.moveaxis(np.arange(2**self._sites).reshape((2,) * self._sites), pair, (0, 1)).ravel()
        parts = np.array(before, np.complex64).reshape(len(before), *total.shape)
        return _Run(rows, total.astype(np.complex64), parts, error_chances(np.reshape(fidelities, (-1, 16))))

    @cached_property
    def _places(self) -> tuple[Ints, Floats]:
        """The run of each place, and its chances of errors."""
        chances = [run.chances for run in self._runs]
        return np.repeat(np.arange(len(chances)), list(map(len, chances))), np.concatenate(chances)

    def _errors(self, chain: int, from_head: Ints, rng: np.random.Generator) -> _Errors:
        run_of, chances = self._places
        # A place has an error if a Poisson process hits it at least once.
        hits = np.repeat(np.arange(len(chances)), rng.poisson(-len(from_head) * np.log(np.minimum(chances[:, 0], 1))))
        keys = np.unique(rng.integers(len(from_head), size=len(hits)) * len(chances) + hits)
        strings = 1 + drawn(chances[keys % len(chances), 1:], rng)
        shots, qubits = np.nonzero(from_head)
        keys = np.concatenate([keys, shots * len(chances) + np.searchsorted(run_of, self._arrivals)[qubits]])
        order = np.argsort(keys)
        strings = np.concatenate([strings, 4 * from_head[shots, qubits]])[order]
        shots, places = np.divmod(keys[order], len(chances))
        before = np.concatenate([run.before[:, chain] for run in self._runs])[places]
        return _Errors(shots, run_of[places], before.conj().mT @ _paulis()[strings] @ before)

    def _stepped(self, matrix: Numbers, index: int, chain: int, start: Numbers) -> Numbers:
        """The product before the next run, from that before the run `index`."""
        if abs(index + 0.5 - self._middle) < self._sites:  # The runs of the arrivals hold no gate.
            return _product(start, matrix) if index + 1 == self._middle else matrix
        rows, result = self._runs[index].rows, np.empty_like(matrix)
        result[rows] = (self._runs[index].unitaries[chain] @ matrix[rows].reshape(4, -1)).reshape(matrix.shape)
        return result

    def _bell_states(self, chain: int, start: Numbers, errors: _Errors, shots: int, rng: np.random.Generator) -> Ints:
        """(shot, site) Paulis."""
        size, rows = len(start), np.array([run.rows for run in self._runs])
        until = np.empty((len(rows) + 1, size, size), np.complex64)
        until[0] = np.eye(size)
        for index in range(len(rows)):
            until[index + 1] = self._stepped(until[index], index, chain, start)
        whole, back, every = until[-1], np.ascontiguousarray(until.conj().mT), np.arange(size)
        onward = _product(whole, back)
        faultless = (np.abs(whole[every[:, None] ^ every, every] @ walsh(self._sites)) ** 2).ravel().astype(float)
        x, z = np.divmod(rng.choice(size**2, shots, p=faultless / faultless.sum()), size)
        faulty, firsts, counts = np.unique(errors.shots, return_index=True, return_counts=True)
        order, step = np.argsort(-counts, kind="stable"), max(1, _ENTRIES_AT_ONCE // size**2)
        reach = 2 * _GATES_PER_PRODUCT if size >= _LARGE else 0  # Up to here, going gate by gate is less work.
        for some in (order[begin : begin + step] for begin in range(0, len(order), step)):
            places = self._positions[errors.runs[firsts[some]]]
            products = until[places]
            for rank in range(counts[some[0]]):
                now = firsts[some[counts[some] > rank]] + rank  # These shots come first, as they are sorted.
                runs, positions = errors.runs[now], self._positions[errors.runs[now]]
                distances = positions - places[: len(now)]
                near = distances <= reach
                for shot in np.flatnonzero(near & (distances > 0)):
                    for index in range(places[shot], positions[shot]):
                        products[shot] = self._stepped(products[shot], index, chain, start)
                moving = np.flatnonzero(~near)
                products[moving] = _product(until[positions[moving]], _product(back[places[moving]], products[moving]))
                places[: len(now)] = positions
                where = (np.arange(len(now))[:, None], rows[runs])
                struck = errors.matrices[now] @ products[where].reshape(len(now), 4, -1)
                products[where] = struck.reshape(-1, size, size)
            x[faulty[some]], z[faulty[some]] = _measured(onward, places, products, rng)
        bits = np.arange(self._sites)[::-1]
        return np.array([[I, Z], [X, Y]])[x[:, None] >> bits & 1, z[:, None] >> bits & 1]


@cache
def _paulis() -> Numbers:
    return pauli_basis(2).astype(np.complex64)


def _product(left: Numbers, right: Numbers) -> Numbers:
    """For large matrices in single precision, OpenBLAS does this three times as fast as a complex product."""
    size = right.shape[-1]
    if size < _LARGE:
        return left @ right
    both = (np.concatenate([left.real, left.imag], axis=-2) @ right.view(np.float32)).view(np.complex64)
    both[..., size:, :] *= 1j
    return both[..., :size, :] + both[..., size:, :]


def _measured(lefts: Numbers, which: Ints, rights: Numbers, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """A string X^x Z^z from each unitary `lefts[which] @ rights`, without forming that product.

    Any entry (i, j) drawn by its weight gives x = i ^ j. Then z follows from the entries (j ^ x, j) alone.
    """
    shots, size = np.arange(len(rights)), rights.shape[1]
    columns = rng.integers(size, size=len(shots))
    x = columns ^ drawn(np.abs(lefts[which] @ rights[shots, :, columns, None])[:, :, 0] ** 2, rng)
    entries = np.einsum("sjm,smj->sj", lefts[which[:, None], x[:, None] ^ np.arange(size)], rights)
    return x, drawn(np.abs(entries @ walsh(size.bit_length() - 1)) ** 2, rng)
