"""From the shots of each time to a result: estimates, mitigation, reference and verdict."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from opspread.base.arrays import Bools, Floats, Ints
from opspread.base.errors import InputError, notify, shown, warn
from opspread.base.limits import scalar
from opspread.experiment.design import Design
from opspread.experiment.pooling import CopyResults, pool_copies
from opspread.experiment.sampling import EXTRAPOLATE, Mitigation, kinds_for
from opspread.experiment.verdict import Comparison, Evidence, advise_on_steps, judge, listed
from opspread.model.ensemble import Ensemble
from opspread.model.origins import CHAIN_COUNT
from opspread.model.paulis import conserves_total_z
from opspread.model.results import Record, Settings, dataset, named_as
from opspread.model.variables import RAW
from opspread.reference.methods import Method
from opspread.reference.under_gates import REMEDY_FOR_COST, Reference
from opspread.shadows.estimates import Estimates
from opspread.shadows.noise.mitigation import Mitigated
from opspread.shadows.noise.ratio import NoiseRatio, noise_ratio
from opspread.shadows.snapshots import Shots, Snapshots

if TYPE_CHECKING:
    import xarray as xr

_LOPSIDED = 0.2  # A policy: the shots of the two folded circuits may differ by this share of their sum.
_HIGH_NOISE_RATIO = 2.0  # A policy. The layer fidelities stored with IBM's fake devices imply ratios of 0.9 to 1.7.

Against = Method | Ensemble | Reference | bool
"""What shots are held against: their own chains, solved by default or by a method; other chains; or nothing.

It may also be a `Reference` that has been solved for the same times.
"""


@dataclass(frozen=True, kw_only=True)
class Measurement(Record):
    """The variables of a run. `estimates` are the mitigated ones wherever there are `raw` ones."""

    estimates: Estimates
    shots: Ints
    shots_id: Floats
    chain_id: float | None = None
    copies: int | None = None
    raw: Estimates | None = field(default=None, metadata=named_as(RAW))
    by_copy: CopyResults | None = None
    parity_violation: Floats | None = None
    too_noisy: Bools | None = None
    noise: NoiseRatio | None = None
    comparison: Comparison | None = None
    discarded_weight: Floats | None = None


class Evaluation(NamedTuple):
    times: Floats
    measurement: Measurement
    verdict: str
    mitigation: str  # "none", "divide" or "extrapolate"
    reference: Reference | None
    chains: int  # the number of different ones

    @property
    def agrees(self) -> bool | None:
        comparison = self.measurement.comparison
        return comparison.agrees if comparison else None

    def dataset(self, settings: Settings) -> "xr.Dataset":
        attrs = settings | {"mitigation": self.mitigation, "verdict": self.verdict}
        result = dataset(self.times, self.measurement, attrs)
        if self.chains > 1:
            for name in result.data_vars:
                result.variables[name].attrs[CHAIN_COUNT] = self.chains
        return result


def as_reference(reference: object) -> Method | bool:
    chosen = scalar(reference)
    if not isinstance(chosen, Method | bool):
        raise InputError(f"reference must be True, False or a method of `solve`, not {shown(reference)}.")
    return chosen


def shots_to_use(shots: dict[int, Shots], mitigation: Mitigation, *, noisy: bool) -> dict[int, Shots]:
    """The kinds of shots that a mitigation uses. By default, noisy shots get the best that every time has."""
    can_divide = all(each.calibration for each in shots.values())
    can_extrapolate = can_divide and all(map(_is_folded_evenly, shots.values()))
    if mitigation and not can_divide:
        raise InputError("Mitigation needs the shots of calibration circuits for every time.")
    if mitigation == EXTRAPOLATE and not can_extrapolate:
        raise InputError(
            "Extrapolation needs the shots of both folded circuits, about equally many, for every time. "
            'Only a run or an export with mitigate="extrapolate" has them.'
        )
    if mitigation is None and noisy:
        mitigation = EXTRAPOLATE if can_extrapolate else can_divide
        some_calibrated = any(each.calibration for each in shots.values())
        some_folded = any(each.folded_signal or each.folded_calibration for each in shots.values())
        if some_calibrated and not can_divide:
            warn("Some times have no calibration shots, so nothing is mitigated.")
        elif some_folded and not can_extrapolate:
            warn("The two folded circuits lack shots, or have unequally many, so nothing is extrapolated.")
    kinds = len(kinds_for(mitigation))
    return {index: Shots(*each.present()[:kinds]) for index, each in shots.items()}


def _is_folded_evenly(shots: Shots) -> bool:
    """Whether the folded shots double the noise of every gate, and are of the same chains as the plain ones."""

    def is_even(folded: Snapshots | None) -> bool:
        if folded is None:
            return False
        halves = folded.layers // folded.chains % 2
        is_balanced = abs(1 - 2 * halves.mean()) <= _LOPSIDED
        return is_balanced and np.array_equal(folded.shots_by_chain > 0, shots.signal.shots_by_chain > 0)

    return is_even(shots.folded_signal) and is_even(shots.folded_calibration)


def evaluate(
    design: Design, shots: dict[int, Shots], *, noisy: bool, reference: Against, progress: bool, advise: bool = True
) -> Evaluation:
    """Estimate, mitigate and judge. `shots` holds the times that have any, by their index, and all kinds are used.

    With `advise`, a large Trotter error and a high noise ratio draw a warning.
    """
    by_copy = None
    if design.copies > 1:
        shots, by_copy = pool_copies(design, shots, noisy=noisy)
    evidence = _gather_evidence(design, shots, noisy=noisy)
    labels = design.ensemble.chain_labels()
    copies = np.unique(labels, return_counts=True)[1]  # of each different chain
    measurement = Measurement(
        shots_id=np.array([design.shots_label(index) for index in shots]),
        chain_id=labels[0] if len(copies) == 1 and design.has_gates else None,
        copies=design.copies if design.packing else None,
        estimates=evidence.plain,
        by_copy=by_copy,
        shots=evidence.shots_by_chain.sum(axis=0),
        parity_violation=_parity_violation(design, shots) if noisy else None,
    )
    if evidence.mitigated:
        measurement = replace(
            measurement,
            estimates=evidence.best,
            raw=replace(evidence.plain, systematic=None),  # Their bars leave out the noise of the device anyway.
            too_noisy=np.array([each.too_noisy for each in evidence.mitigated]),
            noise=_noise_ratios(design, shots),
        )
    if measurement.noise and advise:
        _advise_on_noise(evidence.times, measurement.noise)
    if len(copies) < len(labels):
        measurement = _count_repeats_once(measurement, copies)
    _warn_of_weak_evidence(evidence)
    solved, text = _solve_reference(design, shots, reference, progress=progress)
    if solved:
        comparison, text = judge(solved, evidence)
        measurement = replace(measurement, comparison=comparison)
    if solved and advise:
        advice = advise_on_steps(solved, evidence.best.error.length, evidence.weights)
        if advice:
            warn(advice)
    return Evaluation(evidence.times, measurement, text, _mitigation_of(shots), solved, chains=len(copies))


def _count_repeats_once(measurement: Measurement, copies: Ints) -> Measurement:
    """Widen the errors from the choice of chains, which were found as if the `copies` of a chain were independent.

    If the shares of the different chains have the sum of squares q, their mean has q times the variance of one chain.
    The spread of the N entries of the list gives (1 − q) / (N − 1) times it instead.
    """
    entries = int(copies.sum())
    warn(
        f"The {entries} chains of the list are only {len(copies)} different ones. The result is the mean of the list "
        "as it is, and `length_ensemble_error` and `mass_ensemble_error` count each chain once."
    )
    squares = ((copies / entries) ** 2).sum()
    factor = squares * (entries - 1) / (1 - squares) if len(copies) > 1 else np.nan

    def widen(whole: Floats | None, own: Floats) -> Floats | None:
        return None if whole is None else np.sqrt(own**2 + factor * (whole**2 - own**2).clip(0))

    def correct(estimates: Estimates) -> Estimates:
        return replace(
            estimates,
            length_ensemble_error=widen(estimates.length_ensemble_error, estimates.error.length),
            mass_ensemble_error=widen(estimates.mass_ensemble_error, estimates.error.mass),
        )

    raw = correct(measurement.raw) if measurement.raw else None
    return replace(measurement, estimates=correct(measurement.estimates), raw=raw)


def _gather_evidence(design: Design, shots: dict[int, Shots], *, noisy: bool) -> Evidence:
    protocol = design.sampling.protocol
    unmitigated = [protocol.estimate(each.signal, design.layers[index], noisy=noisy) for index, each in shots.items()]
    mitigated: list[Mitigated] = []
    if all(each.calibration for each in shots.values()):
        mitigated = [protocol.mitigate(each, design.layers[index], noisy=noisy) for index, each in shots.items()]
    shots_by_chain = np.column_stack([each.signal.shots_by_chain for each in shots.values()])
    times = design.ensemble.times[list(shots)]
    rng = partial(design.sampling.rng, "verdict")
    return Evidence(times, shots_by_chain, unmitigated, mitigated, rng, protocol.pools_chains)


def _parity_violation(design: Design, shots: dict[int, Shots]) -> Floats | None:
    """For each time, the share of shots that conservation of total Z forbids, if that holds and the shots show it."""
    is_conserved = (
        design.has_gates
        and conserves_total_z(design.ensemble.operator)
        and all(problem.model_conserves_total_z() for problem in design.ensemble.problems)
    )
    if not is_conserved:
        return None
    shares = [design.sampling.protocol.parity_violation(each.signal) for each in shots.values()]
    return None if None in shares else np.array(shares)


def _noise_ratios(design: Design, shots: dict[int, Shots]) -> NoiseRatio | None:
    """The ratio of each time, if the backend has reported its noise. All the times have calibration shots."""
    if design.reported_errors is None:
        return None
    ratios = []
    for index, each in shots.items():
        assert each.calibration is not None
        reported = [errors.at for errors in design.reported_errors[index]]
        ratios.append(noise_ratio(each.calibration, reported, design.sampling.protocol.visibility))
    return NoiseRatio.stack(ratios)


def _advise_on_noise(times: Floats, noise: NoiseRatio) -> None:
    ratios = np.asarray(noise.noise_ratio)
    is_high = ratios - 2 * noise.noise_ratio_error > _HIGH_NOISE_RATIO
    if is_high.any():
        most = ratios[is_high].max()
        notify(
            f"At t = {listed(times[is_high])}, the device was up to {most:.1f} times as noisy as it reported. The "
            "error bars come from the measured noise, so they are wider than a dry run forecasts. Try again after "
            f"the device's next calibration, take another device, or plan with Rehearsal(noise_scale={most:.1f})."
        )


def _warn_of_weak_evidence(evidence: Evidence) -> None:
    too_noisy = [row for row, each in enumerate(evidence.mitigated) if each.too_noisy]
    if too_noisy:
        warn(
            f"The noise is too strong to undo, or the shots too few, at t = {listed(evidence.times[too_noisy])}: "
            "the mitigated values there are not to be trusted. Take fewer gates or more shots."
        )
    chains = len(evidence.shots_by_chain)
    missing = np.count_nonzero(evidence.shots_by_chain == 0, axis=0).max()
    if missing:
        warn(f"{missing} of the {chains} chains have no shots at some time. The averages there leave them out.")


def _solve_reference(
    design: Design, shots: dict[int, Shots], against: Against, *, progress: bool
) -> tuple[Reference | None, str]:
    """The reference at the times that have shots, or else a verdict that says why there is none."""
    if against is False:
        return None, "Not judged: no reference was asked for."
    if isinstance(against, Reference):
        return against, ""
    if isinstance(against, Ensemble):
        ensemble = against
    elif design.has_gates:
        ensemble = design.ensemble
    else:
        return _not_judged("release 0.1 did not store the gates of a circuit. Pass the circuit as the reference.")
    method = against if isinstance(against, Method) else None
    dt, order = design.sampling.dt, design.sampling.order
    most = max(len(each.signal) for each in shots.values())
    reference = Reference.of(ensemble.at_times(list(shots)), dt, order, method, progress=progress, shots=most)
    if reference is None:
        return _not_judged(f"the reference would take too long. {REMEDY_FOR_COST}")
    return reference, ""


def _not_judged(cause: str) -> tuple[None, str]:
    text = f"Not judged: {cause}"
    warn(text)
    return None, text


def _mitigation_of(shots: dict[int, Shots]) -> str:
    first = next(iter(shots.values()))
    if first.folded_signal is not None:
        return "extrapolate"
    return "none" if first.calibration is None else "divide"
