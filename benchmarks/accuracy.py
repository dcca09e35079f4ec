"""The MPS against exact diagonalisation: python benchmarks/accuracy.py [short | long | warning]"""

from common import main, say, timed  # isort: skip
import itertools
from functools import partial

import numpy as np

from opspread import ED, MPS, XXZ, solve

TIMES = np.linspace(50, 500, 10)


def _defaults(sites: int) -> None:
    for seed in range(1, 11):
        chain = XXZ.random(sites, 6.5, seed=seed)
        exact = solve(chain, TIMES, method=ED(), progress=False)
        seconds, result = timed(partial(solve, chain, TIMES, method=MPS(), progress=False))
        error, bond = float(abs(result.length - exact.length).max()), int(result.bond_dimension[-1])
        say(
            f"seed {seed}",
            f"error {error:.4f}",
            f"bond {bond}",
            f"warned {result.doubtful.any().item()}",
            f"{seconds:.0f} s",
        )


def short() -> None:
    """MPS() at L = 7, W = 6.5: the largest error of the mean length at t = 50, 100, ..., 500."""
    _defaults(7)


def long() -> None:
    """The same at L = 12."""
    _defaults(12)


def warning() -> None:
    """How the error of the mean length splits by the flag `doubtful`, at L = 10."""
    errors, flags = [], []
    for (disorder, last), seed in itertools.product([(0.5, 10), (2, 20), (4, 60), (6.5, 200)], (1, 2)):
        chain, times = XXZ.random(10, disorder, seed=seed), np.geomspace(last / 20, last, 12)
        exact = solve(chain, times, method=ED(), progress=False)
        for max_bond, dt in itertools.product((8, 16, 32, 48), (None, 0.15)):
            result = solve(chain, times, method=MPS(max_bond=max_bond, dt=dt), progress=False)
            errors += abs(result.length - exact.length).values.tolist()
            flags += result.doubtful.values.tolist()
    for flagged in (False, True):
        those = np.array(errors)[np.array(flags) == flagged]
        say(
            f"doubtful {flagged}",
            f"{len(those)} points",
            f"over 0.02: {(those > 0.02).mean():.1%}",
            f"median {np.median(those):.2g}",
            f"largest {those.max():.2g}",
        )


if __name__ == "__main__":
    main(short, long, warning)
