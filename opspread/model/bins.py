"""What noisy linear measurements say about the bins of a distribution, which are not negative and add up to 1.

Each row of a `matrix` is a measurement in units of its error, independent of the others, and each column is a bin.
SciPy's optimisers are slow to import, so they are imported on use.
"""

import numpy as np

from opspread.base.arrays import Floats

_EXACTLY = 1e3  # By convention: the total probability weighs so much more than the best-known datum.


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
    from scipy.optimize import linprog

    _, sizes, directions = np.linalg.svd(matrix, full_matrices=False)
    limits = 2 / np.maximum(sizes, 1e-9)
    constraints = {
        "A_ub": np.vstack([directions, -directions]),
        "b_ub": np.tile(limits, 2),
        "A_eq": np.ones((1, len(fit))),
        "b_eq": [0.0],
        "bounds": [(-chance, None) for chance in fit],
    }

    def least_change(direction: Floats) -> float:
        extreme = linprog(direction, **constraints)
        return extreme.fun if extreme.success else -1.0

    bins = np.eye(len(fit))
    falls = [least_change(one_bin) if chance > 0 else 0.0 for one_bin, chance in zip(bins, fit, strict=True)]
    rises = [-least_change(-one_bin) for one_bin in bins]
    return (fit + falls).clip(0, 1), (fit + rises).clip(0, 1)
