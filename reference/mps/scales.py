"""How fast and how slow a model is. The step follows its fastest scale, and the cutoff its slowest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from opspread.base.arrays import Floats
from opspread.model.gates import Gate
from opspread.model.paulis import PauliString, PauliSum, conserves_total_z, is_diagonal, support

_NEGLIGIBLE = 0.01  # Terms that together turn the operator by less than this angle in the whole run do not matter.
_SLOW = 24  # A term is slow if this many of it make less than the largest summed coupling.
_FAST = 16  # A frequency is fast from this many times the coupling on.
_NEAR = 4  # sites


@dataclass(frozen=True)
class Scales:
    """The rates of a Hamiltonian whose terms are not all diagonal."""

    coupling: float  # the largest summed coupling on a site, without the Z fields that the rotating frame takes
    fastest: float  # the fastest frequency of a spin flip
    virtual: float  # the fastest frequency of a flip that a second one can follow at no net cost in energy
    slowest: float  # the weakest coupling that matters, of first or second order, in the units of `coupling`

    @classmethod
    def of(cls, terms: PauliSum, sites: int, operator: PauliSum, last_time: float) -> Self:
        fields, couplings = np.zeros(sites), np.zeros(sites)
        rotating = all(len(string) <= 2 for string in terms)
        others = {string: value for string, value in terms.items() if not (rotating and _is_field(string))}
        for string, value in terms.items():
            if string in others:
                couplings[support([string])] += abs(value)
            else:
                fields[string[0][0]] = value
        coupling = float(couplings.max())
        detuning = max(2 * np.abs(fields[support([string])]).sum() for string in terms if not is_diagonal(string))
        fastest = virtual = coupling + float(detuning)
        bonds = {string: value for string, value in terms.items() if len(string) > 1}
        sizes = [abs(value) for value in terms.values()]
        if all(len(string) == 2 and string[1][0] == string[0][0] + 1 for string in bonds) and conserves_total_z(bonds):
            # Among random fields some are small by chance. Hopping feels only their differences, so the largest counts.
            sizes = [*map(abs, others.values()), np.abs(fields).max()]
            if all(len(string) == 2 for string in others):
                virtual = coupling + _resonant_barrier(fields, coupling, support(operator))
        weakest = min(coupling, _SLOW * _weakest(sizes, last_time, sites))
        return cls(coupling, fastest, virtual, weakest * min(1, _FAST * weakest / fastest))


def _is_field(string: PauliString) -> bool:
    return len(string) == 1 and is_diagonal(string)


def _resonant_barrier(fields: Floats, coupling: float, occupied: list[int]) -> float:
    """The highest barrier that a flipped spin can tunnel through, from a site to a resonant one two sites on.

    A fast barrier counts wherever interactions could bring its two sides to resonance. The step errs little on a lower
    one, which counts only near the operator, and if the fields alone are within the rate of tunnelling.
    """
    barriers, mismatches = 2 * np.abs(fields[1:-1] - fields[:-2]), 2 * np.abs(fields[2:] - fields[:-2])
    middles = np.arange(1, len(fields) - 1)
    near = (middles >= min(occupied, default=0) - _NEAR) & (middles <= max(occupied, default=0) + _NEAR)
    tunnels = near & (mismatches * barriers <= (coupling / 3) ** 2)
    return float(barriers[tunnels | ((barriers > _FAST * coupling) & (mismatches <= 2 * coupling))].max(initial=0))


def _weakest(rates: Sequence[float] | Floats, duration: float, sites: int) -> float:
    """The least rate that is left when the negligible ones are set aside; infinite if none is."""
    ascending = np.sort(rates)
    felt = (ascending * duration > _NEGLIGIBLE) | (ascending.cumsum() * duration > _NEGLIGIBLE * sites)
    return float(ascending[felt].min(initial=np.inf))


def weakest_angle(gates: Sequence[Gate], sites: int, periods: float) -> float:
    """The smallest angle that matters in a circuit, in the units of the angle of a Trotter gate.

    A gate may be a small turn away from a Clifford gate, or from a gate that entangles less.
    """
    angles = [np.abs(gate.transfer - gate.transfer.round()).max() / 2 for gate in gates]
    pairs = np.array([gate.matrix for gate in gates if len(gate.sites) == 2]).reshape(-1, 2, 2, 2, 2)
    schmidt_values = np.linalg.svd(pairs.swapaxes(2, 3).reshape(-1, 4, 4), compute_uv=False) / 2
    return _SLOW * _weakest(np.append(angles, schmidt_values), periods, sites)
