"""Noticing that counts from another platform have their bits in the other order."""

import warnings
from collections.abc import Callable, Mapping

import numpy as np

from opspread.base.arrays import Codes
from opspread.base.errors import InputError, warn
from opspread.circuits.bits import from_counts
from opspread.experiment.evaluation import Distances, Evaluation, Shots, evaluate
from opspread.experiment.protocol import Design
from opspread.readers.counts.tally import Counts
from opspread.reference.methods import MPS
from opspread.shadows.estimates import Estimates, estimate

_WAY_OUT = "Give the other --bit-order: system_first if each key starts with site 1 of the system, or else system_last."


def active_outcomes(counts: Counts, active: list[int], sites: int, name: str) -> Codes:
    """(shot, active site) outcomes of the circuit `name`, which measures only the `active` ones of its `sites`."""
    outcomes = from_counts(counts.by_key)
    if counts.of_qubits and counts.sites == len(active):
        return outcomes
    if counts.sites != sites:
        raise InputError(f"{name} has {2 * counts.sites} bits, but its circuit measures {2 * len(active)} qubits.")
    if not np.delete(outcomes, active, axis=1).any():
        return outcomes[:, active]
    if np.delete(outcomes[:, ::-1], active, axis=1).any():
        cause = "Reversing the bit order does not mend that. Are these the counts of another circuit?"
    else:
        cause = f"With the bit order reversed, it has none. {_WAY_OUT}"
    raise InputError(f"{name} has ones on sites that its circuit never measures. {cause}")


def with_reversal_noted(
    evaluation: Evaluation,
    design: Design,
    circuits: Mapping[str, Counts],
    as_shots: Callable[[Mapping[str, Counts]], tuple[dict[int, Shots], bool]],
    reference: MPS | bool,
) -> Evaluation:
    """Warn, and add to the verdict, if counts that do not agree with the reference would do so when reversed."""
    compared = evaluation.measurement.comparison
    if compared is None or compared.agrees:
        return evaluation
    with warnings.catch_warnings(action="ignore"):
        try:
            shots, noisy = as_shots({name: counts.reversed() for name, counts in circuits.items()})
        except InputError:
            return evaluation
        # Judging computes the reference again, which is worth its time only if reversing brings the shots nearer.
        plain = Estimates.stack([estimate(each.signal, noisy=noisy) for each in shots.values()])
        if _total(Distances.between(plain.value, compared.reference)) >= _total(
            compared.raw_distances or compared.distances
        ):
            return evaluation
        other = evaluate(design, shots, noisy=noisy, reference=reference, progress=False).measurement.comparison
    if other is None or not other.agrees:
        return evaluation
    warn(note := f"The counts agree with the reference when their bits are reversed. {_WAY_OUT}")
    return evaluation._replace(verdict=f"{evaluation.verdict} {note}")


def _total(distances: Distances) -> float:
    return float(distances.tv_length.sum() + distances.tv_mass.sum())
