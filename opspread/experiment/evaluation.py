"""From the snapshots of each time to a result: estimates, mitigation, reference and verdict."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from opspread.base.arrays import Bools, Floats, Ints
from opspread.base.errors import InputError, shown, warn
from opspread.experiment.protocol import Design
from opspread.model.paulis import conserves_total_z
from opspread.model.problem import Problem
from opspread.model.results import Observables, Record, Settings, dataset, named_as
from opspread.model.variables import RAW, REFERENCE
from opspread.reference.convergence import trotter_error
from opspread.reference.methods import MPS
from opspread.reference.selection import reference_under_gates
from opspread.reference.solution import Solution
from opspread.shadows import comparison
from opspread.shadows.estimates import Estimates, estimate, parity_violation
from opspread.shadows.mitigation import Mitigated, mitigate
from opspread.shadows.snapshots import Snapshots

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, kw_only=True)
class Distances(Record):
    tv_length: Floats
    tv_mass: Floats

    @classmethod
    def between(cls, one: Observables, other: Observables) -> "Distances":
        return cls(
            tv_length=comparison.total_variation(one.p_length, other.p_length),
            tv_mass=comparison.total_variation(one.p_mass, other.p_mass),
        )


@dataclass(frozen=True, kw_only=True)
class Comparison(Record):
    reference: Observables = field(metadata=named_as(REFERENCE))
    reference_discarded_weight: Floats
    distances: Distances
    raw_distances: Distances | None = field(metadata=named_as(RAW))
    p_value: Floats
    trotter_error: Floats | None
    agrees: bool | None


@dataclass(frozen=True, kw_only=True)
class Measurement(Record):
    """The variables of a run. `estimates` are the mitigated ones wherever there are `raw` ones."""

    estimates: Estimates
    shots: Ints
    raw: Estimates | None = field(default=None, metadata=named_as(RAW))
    parity_violation: Floats | None = None
    too_noisy: Bools | None = None
    comparison: Comparison | None = None
    discarded_weight: Floats | None = None


class Evaluation(NamedTuple):
    times: Floats
    measurement: Measurement
    verdict: str

    def dataset(self, settings: Settings) -> "xr.Dataset":
        return dataset(self.times, self.measurement, settings | {"verdict": self.verdict})


class Shots(NamedTuple):
    signal: Snapshots
    calibration: Snapshots | None = None


def check_reference(reference: object) -> None:
    if not isinstance(reference, MPS | bool):
        raise InputError(f"reference must be True, False or MPS(...), not {shown(reference)}.")


def evaluate(
    design: Design, shots: dict[int, Shots], *, noisy: bool, reference: MPS | bool, progress: bool
) -> Evaluation:
    """`shots` holds the times that have any, by their index. They are mitigated if all have a calibration."""
    problem, protocol = replace(design.problem, times=design.problem.times[list(shots)]), design.protocol
    signals = [signal for signal, _ in shots.values()]
    plain = Estimates.stack([estimate(signal, noisy=noisy) for signal in signals])
    result = Measurement(estimates=plain, shots=np.array([len(signal) for signal in signals]))
    if noisy and conserves_total_z(problem.operator) and problem.model_conserves_total_z():
        result = replace(result, parity_violation=np.array([parity_violation(signal) for signal in signals]))
    mitigated: list[Mitigated] = []
    if all(calibration for _, calibration in shots.values()):
        mitigated = [mitigate(s, c, protocol.rng("resampling", index)) for index, (s, c) in shots.items() if c]
        too_noisy = np.array([each.too_noisy for each in mitigated])
        estimates = Estimates.stack([each.estimates for each in mitigated])
        result = replace(result, estimates=estimates, raw=plain, too_noisy=too_noisy)
        if too_noisy.any():
            warn(
                f"The noise is too strong to undo, or the shots too few, at t = {_listed(problem.times[too_noisy])}: "
                "the mitigated values there are not to be trusted. Take fewer gates or more shots."
            )
    if not reference:
        return Evaluation(problem.times, result, "Not judged: no reference was asked for.")
    method = reference if isinstance(reference, MPS) else None
    exact = reference_under_gates(problem, protocol.dt, protocol.order, method, progress=progress)
    if exact is None:
        warn(verdict := "Not judged: the reference would take too long. Set its max_bond to have it computed anyway.")
        return Evaluation(problem.times, result, verdict)
    compared = _compared(problem, result, exact, _p_values(result, exact, mitigated, design))
    return Evaluation(problem.times, replace(result, comparison=compared), _verdict(result, compared, problem.times))


def _p_values(result: Measurement, exact: Solution, mitigated: list[Mitigated], design: Design) -> Floats:
    count = len(result.shots)
    # The reference must be right to within a shot, or the test would find its fault and blame the data.
    sound = (exact.discarded_weight * result.shots <= 1) & ~exact.doubtful
    p_values = np.full(count, np.nan)
    for index in np.flatnonzero(sound).tolist():
        seen, expected = result.estimates.value.at(index), exact.observables.at(index)
        if not mitigated:
            rng, shots = design.protocol.rng("verdict", index), result.shots[index]
            level, slack = comparison.SIGNIFICANCE / (2 * count), exact.discarded_weight[index]
            pairs = ((seen.p_length, expected.p_length), (seen.p_mass, expected.p_mass))
            both = [comparison.fit_p_value(shots * one, other + slack, level, rng) for one, other in pairs]
            p_values[index] = min(1.0, 2 * min(both))
        elif not mitigated[index].too_noisy:
            p_values[index] = mitigated[index].p_value(expected)
    if not sound.all():
        warn("The reference is too truncated to judge every time by. Raise its max_bond.")
    return p_values


def _compared(problem: Problem, result: Measurement, exact: Solution, p_values: Floats) -> Comparison:
    return Comparison(
        reference=exact.observables.only(),
        reference_discarded_weight=exact.discarded_weight,
        distances=Distances.between(result.estimates.value, exact.observables),
        raw_distances=Distances.between(result.raw.value, exact.observables) if result.raw else None,
        p_value=p_values,
        trotter_error=trotter_error(problem, exact),
        agrees=comparison.agrees(p_values),
    )


def _verdict(result: Measurement, compared: Comparison, times: Floats) -> str:
    p_values, level = compared.p_value, f"at the {comparison.SIGNIFICANCE:.0%} level"
    if compared.agrees is None:
        noisy = result.too_noisy is not None and result.too_noisy.any()
        cause = "the noise is too strong to undo" if noisy else "the reference is too truncated"
        return f"Not judged at t = {_listed(times[np.isnan(p_values)])}: {cause}."
    if compared.agrees:
        return f"The shots agree with the reference {level}."
    verdict = f"The shots disagree with the reference {level}, most of all at t = {times[np.nanargmin(p_values)]:g}."
    return verdict + (" Mitigation leaves a bias, which its error bars do not include." if result.raw else "")


def _listed(times: Floats) -> str:
    return ", ".join(f"{time:g}" for time in times[:6]) + (", ..." if len(times) > 6 else "")
