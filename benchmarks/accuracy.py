"""The MPS against exact diagonalisation: python benchmarks/accuracy.py [short | warning | scales | ...]"""

from common import main, say, timed  # isort: skip
import itertools
import sys
from functools import partial
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit

from opspread import ED, MPS, XXZ, solve
from opspread.model.problem import pose
from opspread.reference.mps.defaults import plan

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from helpers import dense
from helpers.multiscale import random_problem

TIMES = np.linspace(50, 500, 10)


def _defaults(sites: int, chains: int) -> None:
    for seed in range(1, chains + 1):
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
    _defaults(7, 10)


def long() -> None:
    """The same at L = 12, on five chains."""
    _defaults(12, 5)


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


def scales() -> None:
    """MPS() on random Hamiltonians of 3 to 7 sites whose couplings spread over up to six decades."""
    rows = []
    for seed in range(1000, 1030):
        model, operator, times = random_problem(seed, most_sites=7, most_seconds=2)
        result = solve(model, times, operator, method=MPS(), progress=False)
        errors = abs(result.length - solve(model, times, operator, method=ED(), progress=False).length).values
        flags, count = result.doubtful.values, times[-1] / result.attrs["dt"]
        rows.append((errors[~flags].max(initial=0), flags.any(), count))
        say(f"seed {seed}", f"L {model.num_qubits}", f"{count:.0f} steps", f"error {errors.max():.2g}", flags.any())
    unflagged, flagged, counts = np.transpose(rows)
    say(
        f"unflagged error: largest {unflagged.max():.2g}, median {np.median(unflagged):.2g}",
        f"flagged {flagged.sum():.0f} of {len(rows)}",
        f"steps: most {counts.max():.0f}, median {np.median(counts):.0f}",
    )


def steps() -> None:
    """The default step alone on such Hamiltonians, up to the limit of steps, by powers of one step's matrix."""
    errors = []
    for seed, cap in enumerate(np.geomspace(100, 1e7, 120), 2000):
        model, operator, times = random_problem(seed, most_sites=7, most_steps=cap)
        schedule = plan(pose(model, times, operator), MPS()).schedule
        step = dense.product_of(schedule.gates(schedule.dt), model.num_qubits)
        counts = np.array([schedule.steps(time) for time in times])
        powers = (np.linalg.matrix_power(step, count) for count in counts)
        images = (dense.expand(v @ operator.to_matrix() @ v.conj().T) for v in powers)
        exact = solve(model, counts * schedule.dt, operator, method=ED(), progress=False)
        errors.append(np.abs([dense.observables(image)["length"] for image in images] - exact.length.values).max())
    say(
        f"{len(errors)} Hamiltonians",
        f"over 0.02: {(np.array(errors) > 0.02).sum()}",
        f"median {np.median(errors):.2g}",
        f"largest {max(errors):.2g}",
    )


def orders() -> None:
    """The default step at each order: ten chains of 5 sites with W from 0.5 to 6.5, at t = 2, 5 and 20."""
    times = [2, 5, 20]
    chains = [XXZ.random(5, disorder, seed=seed) for seed, disorder in enumerate(np.linspace(0.5, 6.5, 10), 3000)]
    exact = solve(chains, times, method=ED(), progress=False)
    for order in (1, 2, 4):
        result = solve(chains, times, method=MPS(order=order), progress=False)
        errors = abs(result.length - exact.length).max("time")
        say(f"order {order}", f"median {errors.median():.2g}", f"largest {errors.max():.2g}")


def _weakly_coupled_period(rng: np.random.Generator, weakest: float) -> QuantumCircuit:
    """Five sites with random fields, whose four couplings have angles between `weakest` and 1."""
    period = QuantumCircuit(5)
    for site in range(5):
        period.rz(rng.uniform(-0.1, 0.1), site)
    for left, angle in enumerate(rng.permutation(np.geomspace(weakest, 1, 4))):
        period.rxx(angle, left, left + 1)
        period.ryy(angle / 2, left, left + 1)
    return period


def circuits() -> None:
    """The default cutoff for circuits: twenty periods with angles down to 0.001, repeated up to 1,000 times."""
    times, errors = [10, 100, 1000], []
    for seed, weakest in enumerate(np.geomspace(0.3, 0.001, 20), 4000):
        period = _weakly_coupled_period(np.random.default_rng(seed), weakest)
        result, exact = (solve(period, times, method=method, progress=False) for method in (MPS(), ED()))
        errors.append(abs(result.length - exact.length).max().item())
    say(f"median {np.median(errors):.2g}", f"largest {max(errors):.2g}")


if __name__ == "__main__":
    main(short, long, warning, scales, steps, orders, circuits)
