"""From the snapshots of each time to a result: estimates, mitigation, reference and verdict."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from opspread.base.errors import InputError, shown, warn
from opspread.experiment.protocol import Design
from opspread.model.paulis import conserves_total_z
from opspread.model.results import Values, dataset, mean_of, stack
from opspread.reference.methods import MPS
from opspread.reference.under_gates import trotter_error, under_gates
from opspread.shadows import comparison
from opspread.shadows.estimates import estimate, parity_violation
from opspread.shadows.mitigation import Mitigated, mitigate
from opspread.shadows.snapshots import Snapshots

if TYPE_CHECKING:
    import xarray as xr

_HISTOGRAMS = ("p_length", "p_mass")


class Shots(NamedTuple):
    signal: Snapshots
    calibration: Snapshots | None = None


def check_reference(reference: object) -> None:
    if not isinstance(reference, MPS | bool):
        raise InputError(f"reference must be True, False or MPS(...), not {shown(reference)}.")


def evaluate(
    design: Design,
    shots: dict[int, Shots],
    settings: dict[str, Any],
    *,
    noisy: bool,
    reference: MPS | bool,
    progress: bool,
) -> "xr.Dataset":
    """`shots` holds the times that have any, by their index. They are mitigated if all have a calibration."""
    problem, protocol = replace(design.problem, times=design.problem.times[list(shots)]), design.protocol
    rows = [estimate(signal, noisy=noisy) for signal, _ in shots.values()]
    mitigated: list[Mitigated] = []
    if all(calibration for _, calibration in shots.values()):
        mitigated = [mitigate(s, c, protocol.rng("resampling", index)) for index, (s, c) in shots.items() if c]
        rows = [
            each.values | {f"raw_{k}": v for k, v in row.items()} for each, row in zip(mitigated, rows, strict=True)
        ]
    shared = [name for name in rows[0] if all(name in row for row in rows)]  # the local form has no width
    values = stack([{name: row[name] for name in shared} for row in rows])
    values["shots"] = np.array([len(signal) for signal, _ in shots.values()])
    if noisy and conserves_total_z(problem.operator) and problem.model_conserves_total_z():
        values["parity_violation"] = np.array([parity_violation(signal) for signal, _ in shots.values()])
    if mitigated:
        values["too_noisy"] = np.array([each.too_noisy for each in mitigated])
        if spoilt := _listed(problem.times[values["too_noisy"]]):
            warn(
                f"The noise is too strong to undo, or the shots too few, at t = {spoilt}: "
                "the mitigated values there are not to be trusted. Take fewer gates or more shots."
            )
    verdict = "Not judged: no reference was asked for."
    if reference:
        method = reference if isinstance(reference, MPS) else None
        if exact := under_gates(problem, protocol.dt, protocol.order, method, progress=progress):
            values |= _compared(values, exact, mitigated, design) | trotter_error(problem, exact)
            verdict = _verdict(values, problem.times)
        else:
            verdict = "Not judged: the reference would take too long. Set its max_bond to have it computed anyway."
            warn(verdict)
    result = dataset(problem.times, values, design.settings() | settings | {"verdict": verdict})
    agrees = comparison.agrees(values["p_value"]) if "p_value" in values else None
    return result if agrees is None else result.assign(agrees=agrees)


def _compared(values: Values, exact: Values, mitigated: list[Mitigated], design: Design) -> Values:
    exact = exact | {"length": mean_of(exact["p_length"]), "mass": mean_of(exact["p_mass"])}
    count = len(values["shots"])
    # The reference must be right to within a shot, or the test would find its fault and blame the data.
    sound = (exact["discarded_weight"] * values["shots"] <= 1) & ~exact.get("doubtful", np.False_)
    p_values = np.full(count, np.nan)
    for index in np.flatnonzero(sound).tolist():
        if not mitigated:
            rng, shots = design.protocol.rng("verdict", index), values["shots"][index]
            level, slack = comparison.SIGNIFICANCE / (2 * count), exact["discarded_weight"][index]
            both = [
                comparison.fit_p_value(shots * values[name][index], exact[name][index] + slack, level, rng)
                for name in _HISTOGRAMS
            ]
            p_values[index] = min(1.0, 2 * min(both))
        elif not mitigated[index].too_noisy:
            p_values[index] = mitigated[index].p_value({name: exact[name][index] for name in (*_HISTOGRAMS, "mass")})
    if not sound.all():
        warn("The reference is too truncated to judge every time by. Raise its max_bond.")
    compared = {f"reference_{name}": exact[name] for name in (*_HISTOGRAMS, "length", "mass", "discarded_weight")}
    for prefix in ("", "raw_") if mitigated else ("",):
        for name in ("length", "mass"):
            distance = comparison.total_variation(values[f"{prefix}p_{name}"], exact[f"p_{name}"])
            compared[f"{prefix}tv_{name}"] = distance
    return compared | {"p_value": p_values}


def _verdict(values: Values, times: Any) -> str:
    p_values = values["p_value"]
    agrees, level = comparison.agrees(p_values), f"at the {comparison.SIGNIFICANCE:.0%} level"
    if agrees is None:
        noisy = values.get("too_noisy", np.zeros(len(times), bool)).any()
        cause = "the noise is too strong to undo" if noisy else "the reference is too truncated"
        return f"Not judged at t = {_listed(times[np.isnan(p_values)])}: {cause}."
    if agrees:
        return f"The shots agree with the reference {level}."
    verdict = f"The shots disagree with the reference {level}, most of all at t = {times[np.nanargmin(p_values)]:g}."
    return verdict + " Mitigation leaves a bias, which its error bars do not include." * ("too_noisy" in values)


def _listed(times: Any) -> str:
    return ", ".join(f"{time:g}" for time in times[:6]) + (", ..." if len(times) > 6 else "")
