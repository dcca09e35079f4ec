"""The problems that need no many-body calculation. Each function gives None where it does not apply."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh_tridiagonal

from opspread.base.arrays import Codes, Floats
from opspread.base.limits import check_phases
from opspread.model.chains import XXZ, Hamiltonian, LBit, terms_of
from opspread.model.floquet import Floquet
from opspread.model.gates import Gate
from opspread.model.paulis import X, Y, Z, conserves_total_z, otoc_of, to_codes
from opspread.model.problem import Problem
from opspread.model.results import Observables, Settings
from opspread.model.schedule import Periods, Schedule
from opspread.model.supports import marginals
from opspread.reference.solution import Solution

_MOST_CLIFFORD_GATES = 1e7  # More gates are left to a solver whose cost does not grow with the time. This is a policy.


def solve_in_closed_form(problem: Problem, extras: frozenset[str]) -> tuple[Solution, Settings] | None:
    """The solution by the first closed form that gives every observable asked for, and the name of that form."""
    forms = {"free_fermions": free_fermions, "lbits": lbits, "clifford": _clifford_circuit}
    for name, form in forms.items():
        observables = form(problem, extras)
        if observables:
            return Solution(observables=observables.only(extras)), {"method": name}
    return None


def _single_pauli(problem: Problem) -> tuple[int, int] | None:
    """The site and the letter of an operator that is one Pauli on one site."""
    string, *others = problem.operator
    return string[0] if len(string) == 1 and not others else None


def free_fermions(problem: Problem, extras: frozenset[str]) -> Observables | None:
    """Z_k under XXZ with no delta and no transverse field: a string's two ends move as independent particles."""
    chain = problem.model
    if not isinstance(chain, XXZ) or chain.delta != 0 or chain.transverse != 0:
        return None
    return _two_free_ends(problem, extras, chain.fields, np.full(chain.sites - 1, chain.hopping / 2))


def xx_chain(problem: Problem, extras: frozenset[str]) -> Observables | None:
    """Z_k under a sum of Paulis that holds only Z fields and hopping between neighbours, which may be complex."""
    if not isinstance(problem.model, Hamiltonian):
        return None
    terms = terms_of(problem.model)
    levels = np.zeros(problem.sites)
    hopping = np.zeros(problem.sites - 1)  # Its phases can be turned away, and no observable here depends on them.
    for string, value in terms.items():
        sites, letters = zip(*string, strict=True)
        first = sites[0]
        if letters == (Z,):
            levels[first] = 2 * value
        elif sites == (first, first + 1) and Z not in letters:
            hopping[first] = np.hypot(hopping[first], np.sqrt(2) * value)
        else:
            return None
    return _two_free_ends(problem, extras, levels, hopping) if conserves_total_z(terms) else None


def _two_free_ends(problem: Problem, extras: frozenset[str], levels: Floats, hopping: Floats) -> Observables | None:
    """From one particle's energy on each site, and its amplitude to hop across each bond."""
    start = _single_pauli(problem)
    if start is None:
        return None
    site, letter = start
    if letter != Z or extras - {"p_width", "p_left", "density", "otoc", "autocorrelation"}:
        return None
    energies, modes = eigh_tridiagonal(levels, hopping)
    check_phases(np.abs(energies).max(), problem.times.max())
    waves = modes[site] * np.exp(1j * np.outer(problem.times, energies))
    end = (waves.real @ modes.T) ** 2 + (waves.imag @ modes.T) ** 2  # (time, site): where one end is
    before = end.cumsum(axis=1) - end  # the chance that it is left of the site
    after = end[:, ::-1].cumsum(axis=1)[:, ::-1] - end
    widths = np.array([np.correlate(row, row, "full")[problem.sites - 1 :] for row in end])
    widths[:, 1:] *= 2
    letters = np.zeros((*end.shape, 4))  # One end is X or Y alike. Z stands between the ends, and where they meet.
    letters[..., X] = letters[..., Y] = end * (1 - end)
    letters[..., Z] = end**2 + 2 * before * after
    return Observables(
        p_length=_from_one(end * (end + 2 * before)),
        p_mass=_from_one(widths),
        p_width=widths,
        p_left=_from_one(end * (end + 2 * after)),
        density=letters.sum(axis=2),
        otoc=otoc_of(letters) if "otoc" in extras else None,
        autocorrelation=end[:, site],
    )


def lbits(problem: Problem, extras: frozenset[str]) -> Observables | None:
    """X_k or Y_k under ℓ-bits: every other site j is occupied independently, with probability sin²(2 J_kj t)."""
    chain = problem.model
    start = _single_pauli(problem)
    if not isinstance(chain, LBit) or start is None:
        return None
    site, letter = start
    if letter == Z or extras - {"p_left", "density", "otoc", "autocorrelation"}:
        return None
    frequencies = 2 * (chain.couplings[site] + chain.couplings[:, site])
    frequencies[site] = 2 * chain.fields[site]
    check_phases(np.abs(frequencies).max(), problem.times.max())
    angles = np.outer(problem.times, frequencies)
    occupied = np.sin(angles) ** 2
    occupied[:, site] = 1
    masses = np.zeros((chain.sites + 1, len(angles)))
    masses[0] = 1
    is_ever_occupied = occupied.max(axis=0) > 1e-20
    for count, chance in enumerate(occupied.T[is_ever_occupied], 1):
        moved = masses[:count] * chance
        masses[:count] -= moved
        masses[1 : count + 1] += moved
    return Observables(
        p_length=_from_one(_first_occupied(occupied[:, ::-1])[:, ::-1]),
        p_mass=masses.T,
        p_left=_from_one(_first_occupied(occupied)) if "p_left" in extras else None,
        density=occupied,
        otoc=_lbit_otoc(angles, site, letter) if "otoc" in extras else None,
        autocorrelation=np.cos(angles).prod(axis=1),
    )


def _first_occupied(occupied: Floats) -> Floats:
    """The chance that each site is the first to be occupied, from the (time, site) chances of independent sites."""
    empty_so_far = np.cumprod(1 - occupied[:, :-1], axis=1)
    return occupied * np.pad(empty_so_far, ((0, 0), (1, 0)), constant_values=1)


def _lbit_otoc(angles: Floats, site: int, letter: int) -> Floats:
    """The other sites hold I or Z. The operator's own turns between X and Y, at a rate that their spins set."""
    turns = np.cos(2 * angles)
    otoc = np.stack([turns, turns, np.ones_like(turns)], axis=2)
    sign = 1 if letter == X else -1
    own = sign * turns.prod(axis=1)
    otoc[:, site] = np.column_stack([own, -own, -np.ones_like(own)])
    return otoc


def _from_one(distribution: Floats) -> Floats:
    """A distribution over 1, 2, ... as one over 0, 1, 2, ..."""
    return np.pad(distribution, ((0, 0), (1, 0)))


def _clifford_circuit(problem: Problem, extras: frozenset[str]) -> Observables | None:
    model = problem.model
    if isinstance(model, Floquet) and problem.times.max() * len(model.gates) < _MOST_CLIFFORD_GATES:
        return clifford(problem, Periods(list(model.gates)))
    return None


def clifford(problem: Problem, schedule: Schedule) -> Observables | None:
    """One Pauli string under Clifford gates stays one string, with no entanglement and no magic."""
    if len(problem.operator) > 1:
        return None
    initial = to_codes(problem.operator, problem.sites)[0]
    trunk = initial.copy()  # the string after `done` whole steps, from which each time branches
    trunk_sign = 1.0
    done = 0
    times, order = np.unique(problem.times, return_inverse=True)
    schedule.steps(times[-1])  # refuses too many, before any work
    rows = []
    for time in times:
        while done < schedule.steps(time) and trunk_sign:
            trunk_sign *= _propagate(trunk, schedule.later if done else schedule.first)
            done += 1
        string = trunk.copy()
        sign = trunk_sign * _propagate(string, schedule.closing(time))
        if not sign:
            return None
        flat = np.zeros(problem.sites - 1)
        observables = marginals(string[None] > 0, np.ones(1), range(problem.sites), problem.sites)
        overlap = sign if (string == initial).all() else 0.0
        otoc = otoc_of(np.eye(4)[string])
        rows.append(replace(observables, otoc=otoc, autocorrelation=overlap, entropy=flat, renyi2=flat, magic=0.0))
    return Observables.stack(rows).at(order)


def _propagate(string: Codes, gates: list[Gate]) -> float:
    """Change the string in place and give the sign it gains, or 0 on meeting a gate that is not Clifford."""
    sign = 1.0
    for gate in gates:
        first, last = gate.sites[0], gate.sites[-1]
        index = string[first] if first == last else 4 * string[first] + string[last]
        if index == 0:
            continue
        if gate.clifford is None:
            return 0.0
        images, signs = gate.clifford
        string[first], string[last] = divmod(images[index], 4)
        sign *= signs[index]
    return sign
