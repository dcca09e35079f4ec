"""What noisy linear measurements say about the bins of a distribution, which are not negative and add up to 1.

Each row of a `matrix` is a measurement in units of its error, independent of the others, and each column is a bin.
SciPy's optimisers are slow to import, so they are imported on use.
"""

import math

import numpy as np

from opspread.base.arrays import Floats

_EXACTLY = 1e3  # By convention: the total probability weighs so much more than the best-known datum.


def flips_by_mass(sites: int) -> Floats:
    """(flips, mass) probabilities. In a random product state, a string flips each of its sites two times in three.

    >>> flips_by_mass(2)[:, 2].round(3).tolist()
    [0.111, 0.444, 0.444]
    """
    counts = range(sites + 1)
    return np.array([[math.comb(mass, flips) * 2**flips / 3**mass for mass in counts] for flips in counts])


def fit_bins(matrix: Floats, data: Floats, penalties: Floats | None = None) -> Floats:
    """The bins with the least χ², to which each row of `penalties` adds its square. Their sum is very nearly 1."""
    from scipy.optimize import nnls

    bins = matrix.shape[1]
    if penalties is None:
        penalties = np.zeros((0, bins))
    total = _EXACTLY * np.abs(matrix).max()
    rows = np.vstack([matrix, np.full(bins, total), penalties])
    wanted = np.concatenate([data, [total], np.zeros(len(penalties))])
    fit, _ = nnls(rows, wanted, maxiter=1000 * bins)
    return np.asarray(fit)


def spanning_bars(matrix: Floats, best: Floats, reported: Floats) -> Floats:
    """Bars for the `reported` bins, two of which reach every distribution that the data allow beside the `best` fit."""
    lowest, highest = _range_of_bins(matrix, best)
    return np.asarray(np.maximum(highest - reported, reported - lowest) / 2)


def _range_of_bins(matrix: Floats, fit: Floats) -> tuple[Floats, Floats]:
    """How far each bin can move while every independent combination of the data moves by two errors at most."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # which starts twice as fast as linprog

    _, sizes, directions = np.linalg.svd(matrix, full_matrices=False)
    combinations = np.vstack([directions, np.ones(len(fit))])
    limits = np.append(2 / np.maximum(sizes, 1e-9), 0)  # The sum of the bins may not move at all.
    allowed = LinearConstraint(combinations, -limits, limits)
    not_negative = Bounds(-fit)

    def least_change(direction: Floats) -> float:
        extreme = milp(direction, constraints=allowed, bounds=not_negative)
        return extreme.fun if extreme.success else -1.0

    bins = np.eye(len(fit))
    falls = [least_change(one_bin) if chance > 0 else 0.0 for one_bin, chance in zip(bins, fit, strict=True)]
    rises = [-least_change(-one_bin) for one_bin in bins]
    return (fit + falls).clip(0, 1), (fit + rises).clip(0, 1)
