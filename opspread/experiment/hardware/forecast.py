"""What a hardware run is likely to show, worked out before it is paid for."""

import math
from dataclasses import dataclass, replace

import numpy as np

from opspread.base.arrays import Bools, Codes, Floats, Ints
from opspread.circuits.layout.placement import expected_errors
from opspread.circuits.noise.device import AsSent
from opspread.experiment.design import Design
from opspread.experiment.hardware.costs import Placed
from opspread.experiment.verdict import NOTABLE_TROTTER_ERROR, advise_on_steps, listed
from opspread.model.floquet import Floquet
from opspread.model.geometry.lattices import lattice_bonds
from opspread.model.paulis import support, to_codes
from opspread.model.problem import on_first_sites
from opspread.model.results import Record
from opspread.reference.cones import draw_strings
from opspread.reference.under_gates import Reference
from opspread.shadows.noise.forecast import Errors, Expected, Outlook

# `benchmarks/budget.py forecast` holds the error bars that these samples lead to against those of rehearsals.
_SAMPLED_CHAINS = 24
_SAMPLED_STRINGS = 5000

_SOLVED_CHAINS = 100  # A policy: the advice on steps and sites rests on at most so many chains of a list.

# Our policy for suggesting a shorter chain.
_TRIALS = 3  # shorter chains that are solved, at most
_LEAST_TOLERANCE = 0.002  # for the shift of the means, however small the error bar


@dataclass(frozen=True, kw_only=True)
class Forecast(Record):
    expected_error: Floats
    expected_systematic: Floats
    too_noisy: Bools
    trotter_error: Floats | None
    sites_needed: Ints


def forecast(design: Design, placed: list[Placed], noise_scale: float = 1.0) -> tuple[Forecast, list[str]]:
    """The forecast for each time under so many times the reported noise, and the advice that follows from it."""
    ensemble = design.ensemble
    expected = _expected_bars(design, placed, noise_scale)
    error = np.array([each.error for each in expected])
    too_noisy = np.array([each.too_noisy for each in expected])
    bars = np.where(too_noisy, 0, error)
    reached = np.array([active[-1] + 1 for active in design.active])
    needed, trotter_error, on_steps = _by_reference(design, reached, bars)
    result = Forecast(
        expected_error=error,
        expected_systematic=np.array([each.systematic for each in expected]),
        too_noisy=too_noisy,
        trotter_error=trotter_error,
        sites_needed=needed,
    )
    advice = _advise_on_noise(ensemble.times, result, reached)
    if on_steps:
        advice.append(on_steps)
    return result, advice


def _by_reference(design: Design, reached: Ints, bars: Floats) -> tuple[Ints, Floats | None, str | None]:
    """The sites that each time needs, its Trotter error, and any advice on the steps."""
    ensemble, sampling = design.ensemble, design.sampling
    is_lattice = any(lattice_bonds(problem.model) for problem in ensemble.problems)  # It has no first sites to keep.
    if is_lattice and all(isinstance(problem.model, Floquet) for problem in ensemble.problems):
        return reached, None, None
    spacing = math.ceil(len(ensemble) / _SOLVED_CHAINS)
    some_chains = replace(ensemble, problems=ensemble.problems[::spacing])
    reference = Reference.of(some_chains, sampling.dt, sampling.order, None, progress=False, hurried=True)
    if reference is None:
        unknown = np.full(len(ensemble.times), np.nan)
        return reached, unknown, "The Trotter error is not known, as these chains take too long to solve."
    tolerances = (bars / 2).clip(_LEAST_TOLERANCE, NOTABLE_TROTTER_ERROR)
    needed = reached if is_lattice else _sites_needed(reference, reached, tolerances)
    return needed, reference.trotter_error(), advise_on_steps(reference, bars)


def _advise_on_noise(times: Floats, result: Forecast, reached: Ints) -> list[str]:
    advice = []
    if result.too_noisy.any():
        advice.append(
            f"Hopeless at t = {listed(times[result.too_noisy])}: the noise will be too strong to undo, or the shots "
            "too few. Take an earlier time, a larger dt, fewer sites or more shots."
        )
    can_shrink = result.sites_needed < reached
    for sites in np.unique(result.sites_needed[can_shrink]):
        advice.append(
            f"At t = {listed(times[can_shrink & (result.sites_needed == sites)])}, the first {sites} sites alone "
            "would give the same mean length and mass, with less noise."
        )
    return advice


def _expected_bars(design: Design, placed: list[Placed], noise_scale: float) -> list[Expected]:
    """A run without a calibration is forecast as if it had one."""
    kinds = design.sampling.kinds(noisy=True)
    bars = []
    for index, outlook in enumerate(outlooks(design, placed, noise_scale)):
        shots = np.array([sum(design.shots_by_layer(index, kind)) for kind in kinds], float)
        bars.append(outlook.expected(np.resize(shots, len(outlook.variances)), design.worth_in_states))
    return bars


def outlooks(design: Design, placed: list[Placed], noise_scale: float = 1.0) -> list[Outlook]:
    """What the error bar of each time depends on, besides its shots."""
    start = to_codes(design.ensemble.operator, design.ensemble.sites)
    alphabet = design.sampling.protocol.alphabet
    return [
        Outlook.of(strings, start[:, active], active, _errors(circuits, noise_scale), alphabet)
        for strings, active, circuits in zip(_ideal_strings(design), design.active, placed, strict=True)
    ]


def _errors(placed: Placed, noise_scale: float) -> list[list[Errors]]:
    """For each copy, the errors of the plain circuit and, if there are folded ones, the mean of theirs."""

    def errors_of(sent: AsSent) -> Errors:
        total = noise_scale * expected_errors(sent.error_free_share)
        return Errors(total * sent.share_before_readout, total * (1 - sent.share_before_readout))

    by_copy = []
    for versions in zip(*placed.sent_by_copy.values(), strict=True):
        plain, *halves = map(errors_of, versions)
        by_copy.append([plain, Errors(*np.mean(halves, axis=0))] if halves else [plain])
    return by_copy


def _ideal_strings(design: Design) -> list[Codes]:
    """For each time, (draw, active site) strings of some of the chains, or random ones if those take too long."""
    problems = design.ensemble.problems[:_SAMPLED_CHAINS]
    draws = _SAMPLED_STRINGS // len(problems)
    rng = np.random.default_rng(0)
    by_chain = []
    for problem in problems:
        strings = draw_strings(problem, design.sampling.dt, design.sampling.order, draws, rng)
        if strings is None:
            return [rng.integers(4, size=(_SAMPLED_STRINGS, len(active)), dtype=np.uint8) for active in design.active]
        by_chain.append(strings)
    return [
        np.concatenate([strings[index][:, active] for strings in by_chain])
        for index, active in enumerate(design.active)
    ]


def _sites_needed(reference: Reference, reached: Ints, tolerances: Floats) -> Ints:
    """For each time, the fewest sites from the left end that give the same means, as far as that was tried.

    The tail of P(l) suggests a size, and solving that shorter chain confirms it.
    """
    ensemble = reference.ensemble
    whole = reference.average()
    holding_the_operator = max(support(ensemble.operator), default=0) + 1
    suggested = np.maximum(_sites_by_tail(whole.observables.p_length, tolerances), holding_the_operator)
    needed = reached.copy()
    for _ in range(_TRIALS):
        worth_trying = (suggested < needed) & ~whole.doubtful
        if not worth_trying.any():
            break
        sites = int(suggested[worth_trying].max())
        trying = np.flatnonzero(worth_trying & (suggested == sites))
        problems = [on_first_sites(problem, sites) for problem in ensemble.problems]
        shorter = replace(ensemble, problems=problems).at_times(trying.tolist())
        found = Reference.of(shorter, reference.dt, reference.order, None, progress=False, hurried=True)
        if found is None:
            break
        shifts = found.average().observables.shift_from(whole.observables.at(trying))
        is_same = shifts <= tolerances[trying]
        needed[trying[is_same]] = sites
        suggested[trying[~is_same]] += 1
    return needed


def _sites_by_tail(p_length: Floats, tolerances: Floats) -> Ints:
    """For each time, the length at which P(l) can be stopped without moving its mean beyond the tolerance."""
    beyond = np.cumsum(p_length[:, :0:-1], axis=1)  # the chance of a length above L - 1, L - 2, ...
    lost = np.cumsum(beyond, axis=1)  # by how much the mean length falls if it stops at L - 1, L - 2, ...
    return np.count_nonzero(lost > tolerances[:, None], axis=1)
