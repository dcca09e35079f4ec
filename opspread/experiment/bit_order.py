"""Finding the bit order in which counts agree with their reference, when the one given does not fit."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from opspread.base.errors import InputError
from opspread.experiment.evaluation import Evaluation
from opspread.experiment.manifest import Manifest
from opspread.experiment.stored_shots import StoredShots
from opspread.readers.counts.matching import Matched
from opspread.readers.counts.orders import BitOrder, ask_for_order, distinct_orders
from opspread.readers.counts.tally import Counts
from opspread.shadows.comparison import SIGNIFICANCE

_CLEARLY_LESS = 0.5  # A policy: another order must leave under this share of the misfit, so that chance advises none.


class _Candidate(NamedTuple):
    order: BitOrder
    stored: StoredShots


@dataclass(frozen=True)
class OtherOrders:
    """The counts of an export as they would read in the orders that were not used."""

    manifest: Manifest
    matched: Matched
    as_given: dict[str, Counts]

    judge: Callable[[StoredShots, Evaluation | None], Evaluation]
    """Evaluates shots. It takes over the reference of an earlier evaluation, if it gets one."""

    def advise_on_misfit(self) -> str:
        """What to do about counts that have ones on sites that were never measured."""
        with warnings.catch_warnings(action="ignore"):
            candidates = self._candidates()
            evaluation = None
            agreeing = []
            for order, stored in candidates:
                evaluation = self.judge(stored, evaluation)
                if evaluation.agrees:
                    agreeing.append(order)
        if agreeing:
            return _advice(agreeing)
        if candidates:
            fitting = tuple(candidate.order for candidate in candidates)
            return f"In another bit order it has none. {ask_for_order(fitting)}"
        return "No other bit order mends that. Are these the counts of another circuit?"

    def refuse_a_proven_mistake(self, stored: StoredShots) -> None:
        """Refuse counts whose own layers show that they are in another order, which needs no reference."""
        protocol = self.manifest.design.sampling.protocol
        if not protocol.needs_manifest:
            return
        with warnings.catch_warnings(action="ignore"):
            candidates = self._candidates()
        for order, other in candidates:
            if protocol.fits_layers_better(list(other.shots.values()), list(stored.shots.values())):
                raise InputError(f"The counts fit their circuits only in another bit order, {_instruction(order)}")

    def advise_on_verdict(self, stored: StoredShots, evaluation: Evaluation) -> str:
        """Name the order that would agree clearly better, or give nothing if there is none."""
        has_flips = any(layers.flips.any() for layers in self.manifest.design.layers)
        # Under readout flips a wrong order looks like strong noise, and wide error bars may then let it agree.
        may_pass_for_noise = has_flips and stored.noisy
        if evaluation.reference is None or (evaluation.agrees and not may_pass_for_noise):
            return ""
        better = []
        with warnings.catch_warnings(action="ignore"):
            for order, other in self._candidates():
                is_cleaner = _calibration_errors(other) < _CLEARLY_LESS * _calibration_errors(stored)
                if evaluation.agrees and not is_cleaner:
                    continue
                alternative = self.judge(other, evaluation)
                is_nearer = _misfit(alternative) < _CLEARLY_LESS * _misfit(evaluation)
                if _passes_instead(alternative, evaluation) and (is_nearer or is_cleaner):
                    better.append(order)
        return _advice(better) if better else ""

    def _candidates(self) -> list[_Candidate]:
        """The other orders that fit the circuits. One that reads as an earlier one does is left out."""
        seen = [self.as_given]
        candidates = []
        for order in distinct_orders(self.manifest.bits_per_site):
            try:
                circuits = self.matched.read(order).value
                if circuits not in seen:
                    seen.append(circuits)
                    candidates.append(_Candidate(order, self.manifest.shots(circuits)))
            except InputError:
                continue
        return candidates


def _advice(orders: list[BitOrder]) -> str:
    if len(orders) > 1:
        return f"The counts agree with the reference in {len(orders)} other bit orders. {ask_for_order(tuple(orders))}"
    [order] = orders
    return f"The counts agree with the reference in another bit order, {_instruction(order)}"


def _instruction(order: BitOrder) -> str:
    return f'in which the bits {order.meaning}. Give --bit-order {order.name} (in Python, bit_order="{order.name}").'


def _passes_instead(alternative: Evaluation, as_given: Evaluation) -> bool:
    """Whether the alternative agrees, or at least fails nowhere and passes every time that failed as given."""
    if alternative.agrees is not None:
        return alternative.agrees
    theirs, ours = alternative.measurement.comparison, as_given.measurement.comparison
    assert theirs is not None
    assert ours is not None
    failed = ours.p_value < SIGNIFICANCE / len(ours.p_value)
    return bool(failed.any() and not np.isnan(theirs.p_value[failed]).any())


def _misfit(evaluation: Evaluation) -> float:
    """How far the histograms and the letters are from the reference, summed over the times."""
    assert evaluation.reference is not None
    assert evaluation.measurement.comparison is not None
    misfit = evaluation.measurement.comparison.distances.total()
    measured = evaluation.measurement.estimates.value.otoc
    expected = evaluation.reference.otoc()
    if measured is not None and expected is not None:
        misfit += np.abs(measured - expected).max(axis=(1, 2)).sum()
    return misfit


def _calibration_errors(stored: StoredShots) -> int:
    """The number of letters in all calibration shots, which hold none without noise."""
    calibrations = [shots.calibration for shots in stored.shots.values() if shots.calibration]
    return sum(int(np.count_nonzero(each.paulis)) for each in calibrations)
