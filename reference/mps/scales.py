"""How fast and how slow a model is. The step follows its fastest scale, and the cutoff its slowest.

`benchmarks/accuracy.py scales` and `circuits` check the cutoffs that these constants lead to, and `steps` the steps.
"""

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
_NEAR = 4  # A barrier is near the operator within this many sites.


@dataclass(frozen=True)
class Scales:
    """The rates of a Hamiltonian whose terms are not all diagonal."""

    coupling: float  # the largest summed coupling on a site, without the Z fields that the rotating frame takes
    fastest: float  # the fastest frequency of a spin flip
    virtual: float  # the fastest frequency of a flip that a second one can follow at no net cost in energy
    slowest: float  # the weakest coupling that matters, of first or second order, in the units of `coupling`

    @classmethod
    def of(cls, terms: PauliSum, sites: int, operator: PauliSum, last_time: float) -> Self:
        """The rates that matter to this operator up to `last_time`."""
        fields, couplings = _separate_fields(terms, sites)
        coupling = _largest_summed_coupling(couplings, sites)
        flips = [string for string in terms if not is_diagonal(string)]
        detuning = max(2 * np.abs(fields[support([string])]).sum() for string in flips)
        fastest = coupling + float(detuning)

        virtual = fastest
        rates = [abs(value) for value in terms.values()]
        if _is_hopping_chain(terms):
            # Among random fields some are small by chance. Hopping feels only their differences, so the largest counts.
            rates = [*map(abs, couplings.values()), np.abs(fields).max()]
            has_only_z_fields = all(len(string) == 2 for string in couplings)
            if has_only_z_fields:
                virtual = coupling + _resonant_barrier(fields, coupling, support(operator))

        weakest = min(coupling, _SLOW * _weakest_felt(rates, last_time, sites))
        suppression = min(1, _FAST * weakest / fastest)  # Against a fast frequency, a coupling acts in second order.
        return cls(coupling, fastest, virtual, slowest=weakest * suppression)


def _separate_fields(terms: PauliSum, sites: int) -> tuple[Floats, PauliSum]:
    """The Z field on each site that the rotating frame takes, and all other terms."""
    has_rotating_frame = all(len(string) <= 2 for string in terms)
    fields = np.zeros(sites)
    couplings = {}
    for string, value in terms.items():
        is_z_field = len(string) == 1 and is_diagonal(string)
        if has_rotating_frame and is_z_field:
            [(site, _)] = string
            fields[site] = value
        else:
            couplings[string] = value
    return fields, couplings


def _largest_summed_coupling(couplings: PauliSum, sites: int) -> float:
    sums = np.zeros(sites)
    for string, value in couplings.items():
        sums[support([string])] += abs(value)
    return float(sums.max())


def _is_hopping_chain(terms: PauliSum) -> bool:
    """Whether the terms on more than one site join neighbours, and conserve total Z."""
    bonds = {string: value for string, value in terms.items() if len(string) > 1}
    return all(map(_joins_neighbours, bonds)) and conserves_total_z(bonds)


def _joins_neighbours(string: PauliString) -> bool:
    sites = [site for site, _ in string]
    return len(sites) == 2 and sites[1] == sites[0] + 1


def _resonant_barrier(fields: Floats, coupling: float, occupied: list[int]) -> float:
    """The highest barrier that a flipped spin can tunnel through, from a site to a resonant one two sites on.

    A fast barrier counts wherever interactions could bring its two sides to resonance. The step errs little on a lower
    one, which counts only near the operator, and if the fields alone are within the rate of tunnelling.
    """
    middles = np.arange(1, len(fields) - 1)
    barriers = 2 * np.abs(fields[1:-1] - fields[:-2])
    mismatches = 2 * np.abs(fields[2:] - fields[:-2])

    is_fast = barriers > _FAST * coupling
    can_be_resonant = mismatches <= 2 * coupling
    is_near = (middles >= min(occupied, default=0) - _NEAR) & (middles <= max(occupied, default=0) + _NEAR)
    is_resonant = mismatches * barriers <= (coupling / 3) ** 2
    counts = (is_fast & can_be_resonant) | (is_near & is_resonant)
    return float(barriers[counts].max(initial=0))


def _weakest_felt(rates: Sequence[float] | Floats, duration: float, sites: int) -> float:
    """The least rate that is left when the negligible ones are set aside; infinite if none is."""
    ascending = np.sort(rates)
    felt_alone = ascending * duration > _NEGLIGIBLE
    felt_with_weaker_ones = ascending.cumsum() * duration > _NEGLIGIBLE * sites
    return float(ascending[felt_alone | felt_with_weaker_ones].min(initial=np.inf))


def weakest_angle(gates: Sequence[Gate], sites: int, periods: float) -> float:
    """The smallest angle that matters in a circuit, in the units of the angle of a Trotter gate.

    A gate may be a small turn away from a Clifford gate, or from a gate that entangles less.
    """
    from_clifford = [np.abs(gate.transfer - gate.transfer.round()).max() / 2 for gate in gates]
    pairs = np.array([gate.matrix for gate in gates if len(gate.sites) == 2])
    pairs = pairs.reshape(-1, 2, 2, 2, 2)  # (gate, first out, second out, first in, second in)
    by_site = pairs.swapaxes(2, 3).reshape(-1, 4, 4)  # (gate, first site, second site)
    schmidt_values = np.linalg.svd(by_site, compute_uv=False) / 2
    return _SLOW * _weakest_felt(np.append(from_clifford, schmidt_values), periods, sites)
