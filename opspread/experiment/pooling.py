"""The shots of the copies on a device, checked against each other and weighted for one result."""

from dataclasses import dataclass

import numpy as np

from opspread.base.arrays import Bools, Floats
from opspread.base.errors import notify, warn
from opspread.experiment.design import Design
from opspread.model.results import Record
from opspread.shadows.noise.copies import Faults, Testimony, find_faults, of_each_copy, pooled, testimony_of
from opspread.shadows.snapshots import Shots


@dataclass(frozen=True, kw_only=True)
class CopyResults(Record):
    """(time, copy) variables."""

    copy_length: Floats
    copy_length_error: Floats
    copy_weight: Floats
    copy_dropped: Bools


def pool_copies(design: Design, shots: dict[int, Shots], *, noisy: bool) -> tuple[dict[int, Shots], CopyResults]:
    """The shots that enter the result, and what each copy gave. A faulty copy is left out at every time.

    Without a calibration the copies differ by their noise, so they can be neither checked nor weighted.
    """
    kept = np.ones(design.copies, bool)
    if all(each.calibration for each in shots.values()):
        by_time = [_testimonies(of_each_copy(at, design.copies)) for at in shots.values()]
        faults = find_faults(by_time, [design.active[index] for index in shots])
        _report(faults)
        kept = faults.kept
        lengths = np.array([[(each.length, each.length_error) for each in at_one_time] for at_one_time in by_time])
    else:
        lengths = np.array([_plain_lengths(design, index, at, noisy=noisy) for index, at in shots.items()])
    weighted = {index: pooled(at, kept) for index, at in shots.items()}
    weights = [each.signal.copy_weights for each in weighted.values()]
    results = CopyResults(
        copy_length=lengths[..., 0],
        copy_length_error=lengths[..., 1],
        copy_weight=np.array([each.shares if each else kept / kept.sum() for each in weights]),
        copy_dropped=np.tile(~kept, (len(shots), 1)),
    )
    return weighted, results


def _testimonies(by_copy: list[Shots]) -> list[Testimony]:
    """Those of one time. Where lost jobs have left the copies different chains, their results cannot be compared."""
    testimonies = list(map(testimony_of, by_copy))
    has_chain = np.array([each.signal.shots_by_chain > 0 for each in by_copy])
    if (has_chain == has_chain[0]).all():
        return testimonies
    return [each._replace(shot_noise=np.full_like(each.shot_noise, np.inf)) for each in testimonies]


def _plain_lengths(design: Design, index: int, shots: Shots, *, noisy: bool) -> list[tuple[float, float]]:
    protocol, layers = design.sampling.protocol, design.layers[index]
    found = [protocol.estimate(each.signal, layers, noisy=noisy) for each in of_each_copy(shots, design.copies)]
    return [(float(each.estimates.value.length), float(each.estimates.error.length)) for each in found]


def _report(faults: Faults) -> None:
    for faulty, fault in (
        (faults.dead, "a qubit that keeps no signal"),
        (faults.outvoted, "results that the other copies contradict, as a coherent error would give"),
    ):
        if faulty.any():
            numbers = ", ".join(str(copy + 1) for copy in np.flatnonzero(faulty))
            subject = f"Copy {numbers} is" if faulty.sum() == 1 else f"The copies {numbers} are"
            notify(f"{subject} left out, for {fault}. `plot(result, 'copies')` shows where on the device that is.")
    if faults.is_undecided:
        warn(
            "The copies disagree beyond their error bars, and no majority tells which are right. None is left out, "
            "and the error bars of the result do not hold this difference. Compare `copy_length`."
        )
