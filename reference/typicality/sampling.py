"""The measurements on state vectors at one time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from opspread.base.arrays import Complexes, Floats
from opspread.base.storage import digest
from opspread.model.gates import Gate
from opspread.model.origins import states_label
from opspread.model.paulis import MATRICES, Z
from opspread.reference.typicality.evolution import Compiled, Evolution
from opspread.reference.typicality.kernel.program import Program, Register
from opspread.reference.typicality.probes import IDENTITY, Overlap, Pauli, Probe
from opspread.reference.typicality.workers import Task, Workers

# These are policies, and not fits.
_LEAST_WIDTH = 13  # A shorter chain is copied until its state has so many bits, or Python would take most of the time.
_CACHED_WIDTH = 16  # Copies fill the lanes as far as the state keeps within so many bits, and so within the cache.


def register_for(sites: int) -> Register:
    """With as many copies of the chain as are drawn at once."""
    return Register.of(sites, max(0, _LEAST_WIDTH - sites, min(4, _CACHED_WIDTH - sites)))


class Sampler:
    """The random numbers of each task follow from `seed` and the task's name, which begins with `prefix`."""

    def __init__(self, workers: Workers, seed: str, prefix: str, after_each: Callable[[], None]) -> None:
        self._workers = workers
        self._seed = seed
        self._prefix = prefix
        self._after_each = after_each

    @property
    def label(self) -> float:
        """The label of its random states, by which averages know whose errors are independent."""
        return states_label(self._seed, self._prefix)

    def distance(self, one: Evolution, other: Evolution) -> float:
        """The norm of the difference of two evolved operators: go forward by one, and back by the other."""
        register = register_for(len(one.sites))

        def measure(rng: np.random.Generator) -> Floats:
            state = self._workers.own_state(register)
            register.random_state(one.origin, rng, state)
            self._workers.run(one.forward(register), state)
            self._workers.run(other.backward(register), state)
            return _odd_weight(register, one, state)

        [odd] = self._workers.complete(self._tasks({f"distance {len(one.gates)} {len(other.gates)}": measure}))
        return float(2 * np.sqrt(odd.mean()))

    def correlators(self, evolution: Compiled, probes: list[Probe], batch: int) -> Floats:
        """The (probe, copy) correlators in one batch of random states."""
        register = evolution.register
        evolved = register.empty()

        def measure(probe: Probe, rng: np.random.Generator) -> Floats:
            if probe == IDENTITY:
                return np.ones(register.copies)
            state = self._workers.own_state(register)
            state[:] = evolved
            if isinstance(probe, Overlap):
                Program(register, evolution.plain.rotations, inverse=True).run(state)
            else:
                probe.apply(register, rng, state)
                self._workers.run(evolution.backward, state)
            return 1 - 2 * _odd_weight(register, evolution.plain, state)

        tasks = self._tasks({f"{probe} {batch}": partial(measure, probe) for probe in probes})
        if not self._workers.have_finished(tasks):
            self._workers.compute(partial(self._evolve_random_state, evolution, self._rng(f"state {batch}"), evolved))
        return np.array(self._workers.complete(tasks, self._after_each))

    def flips(self, evolution: Compiled, states: int) -> Floats:
        """The (state, number) distribution of the sites that O(t) flips, in so many random product states."""
        register = evolution.register
        sites = range(register.sites)
        operator = Pauli(tuple((site, Z) for site in evolution.plain.origin))

        def measure(rng: np.random.Generator) -> Floats:
            bases = [
                Gate((site,), _DIAGONALS[corner], "basis")
                for site, corner in enumerate(rng.integers(8, size=len(sites)))
            ]
            state = self._workers.own_state(register)
            register.all_zeros(state)
            Program(register, bases).run(state)
            self._workers.run(evolution.backward, state)
            operator.apply(register, rng, state)
            self._workers.run(evolution.forward, state)
            Program(register, bases, inverse=True).run(state)
            return np.asarray(register.count_ones(sites, state)[0])

        tasks = self._tasks({f"flips {index}": measure for index in range(states)})
        return np.array(self._workers.complete(tasks, self._after_each))

    def _evolve_random_state(self, evolution: Compiled, rng: np.random.Generator, state: Floats) -> Floats:
        """Fill the state with a random one in which O(t) is +1."""
        evolution.register.random_state(evolution.plain.origin, rng, state)
        self._workers.run(evolution.forward, state)
        return state

    def _tasks(self, measurements: dict[str, Callable[[np.random.Generator], Floats]]) -> dict[str, Task]:
        return {self._prefix + name: partial(measure, self._rng(name)) for name, measure in measurements.items()}

    def _rng(self, name: str) -> np.random.Generator:
        return np.random.default_rng(int(digest([self._seed, self._prefix, name]), 16))


def _odd_weight(register: Register, evolution: Evolution, state: Floats) -> Floats:
    """For each copy, the probability that the Z…Z which the evolution starts from is −1."""
    return np.asarray(register.count_ones(evolution.origin, state)[:, 1::2].sum(axis=1))


def _diagonal_bases() -> Complexes:
    """The unitaries that take the state 0 to the eight directions (±1, ±1, ±1), which flip alike under X, Y and Z."""
    corners = np.array(list(np.ndindex(2, 2, 2))) * 2 - 1
    _, vectors = np.linalg.eigh(np.tensordot(corners, MATRICES[1:], axes=1))
    return np.asarray(vectors)


_DIAGONALS = _diagonal_bases()
