"""From unbiased estimates, which may lie outside their range, to true probabilities with true error bars."""

from dataclasses import replace

import numpy as np

from opspread.base.arrays import Floats
from opspread.model.results import Observables
from opspread.shadows.estimates import Estimates

_HISTOGRAMS = ("p_length", "p_mass", "p_width", "p_left")
_LEAST_VARIANCE = 1e-30  # keeps 0 / 0 out of a bin that is known exactly


def clipped(signed: Observables, error: Observables, bias: Observables | None = None, *, by_bars: bool) -> Estimates:
    """The nearest true probabilities, and their bars. The means stay as they are, since clipping would bias them.

    What a negative bin gains is taken from the others: from all alike or, `by_bars`, mostly from the uncertain ones.
    That lowers them on average, so their bars grow by what they have lost. `error` holds any `bias` already.
    """
    values, bars = {}, {}
    for name in _HISTOGRAMS:
        histogram, bar = getattr(signed, name), getattr(error, name)
        if histogram is None:
            continue
        values[name] = nearest_distribution(histogram, bar**2 + _LEAST_VARIANCE if by_bars else None)
        lost = np.where(values[name] > 0, histogram - values[name], 0)
        bars[name] = np.hypot(bar, lost)
    if signed.density is not None:
        values["density"] = signed.density.clip(0, 1)
    if signed.otoc is not None:
        values["otoc"] = signed.otoc.clip(-1, 1)
    value, error = replace(signed, **values), replace(error, **bars)
    return Estimates(value=value, error=error, systematic=_with_shifts(bias, signed, value, error))


def _with_shifts(bias: Observables | None, signed: Observables, value: Observables, error: Observables) -> Observables:
    """The systematic part of the bars. Clipping moves a value the same way in every run, so it does not average out."""
    parts = {}
    for name, bar in error.variables().items():
        shift = getattr(value, name) - getattr(signed, name)
        parts[name] = np.minimum(np.hypot(getattr(bias, name, 0), shift), bar)
    return Observables(**parts)


def nearest_distribution(signed: Floats, variances: Floats | None = None) -> Floats:
    """The nearest probabilities to values that sum to 1 but may be negative. Exact zeros stay.

    Each bin falls in proportion to its variance, until it is empty.

    >>> nearest_distribution(np.array([0.75, 0.5, -0.25, 0.0])).tolist()
    [0.625, 0.375, 0.0, 0.0]
    >>> nearest_distribution(np.array([0.75, 0.5, -0.25]), variances=np.array([1.0, 3.0, 1.0])).tolist()
    [0.6875, 0.3125, 0.0]
    """
    if variances is None or not np.isfinite(variances).all():
        variances = np.ones(len(signed))
    last_to_empty = np.argsort(signed / variances)[::-1]
    # For each k, the fall that makes the k bins which empty last sum to 1. The largest of them leaves none negative.
    excess = signed[last_to_empty].cumsum() - 1
    falls = np.where(excess > 1e-12, excess, 0) / variances[last_to_empty].cumsum()
    return np.maximum(signed - falls.max() * variances, 0)
