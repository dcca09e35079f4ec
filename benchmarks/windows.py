"""The default and its windows against wider windows: python benchmarks/windows.py [headline | harder | ...]

Neither the error estimate nor the rule for widening a window was tuned on these chains.
The wide windows take most of the time, so they are kept in the folder `results/windows`, and a second run is quick.
"""

from common import main, say, timed  # isort: skip
from unittest import mock

import numpy as np
from resonant_chains import KINDS, free_chain, interacting_chain

from opspread import ED, XXZ, solve
from opspread.reference.exact.windows import Windows

TIME, SEED = 500, 3


def chain(disorder, number):
    return XXZ.random(20, disorder, seed=SEED, realization=number)


def wide(disorder, number, operator, size):
    out = f"results/windows/seed{SEED}_W{disorder}_{operator}_{size}_{number}"
    return solve(chain(disorder, number), [TIME], operator, method=ED(window=size), out=out, progress=False)


def report(results, references):
    length, mass = (
        np.array([(a[name] - b[name]).item() for a, b in zip(results, references, strict=True)])
        for name in ("length", "mass")
    )
    real = np.maximum(abs(length), abs(mass))
    estimate, doubtful = (np.array([each[name].item() for each in results]) for name in ("window_error", "doubtful"))
    say(
        f"  length within 0.04 on {np.sum(abs(length) < 0.04)} of {len(real)}",
        f"mean bias {length.mean():+.4f}",
        f"real error: median {np.median(real):.4f}, worst {real.max():.3f}",
    )
    say(
        f"  covered on {np.sum(estimate >= real)}",
        f"median estimate over real {np.median(estimate / real):.1f}",
        f"doubtful {doubtful.sum()}",
        f"over 0.02 and not doubtful {np.sum((real > 0.02) & ~doubtful)}",
    )


def headline():
    """The default on 40 chains at L = 20, W = 6.5 and t = 500, against their first 14 sites."""
    seconds, results = zip(
        *(timed(lambda n=n: solve(chain(6.5, n), [TIME], progress=False)) for n in range(40)), strict=True
    )
    say(
        f"  seconds: median {np.median(seconds):.1f}, mean {np.mean(seconds):.1f}, worst {max(seconds):.1f}",
        "methods",
        {each.attrs["method"] for each in results},
    )
    report(results, [wide(6.5, number, "Z1", 14) for number in range(40)])


def harder():
    """A window of 10 sites against one of 13, on 20 chains: at W = 3, and for an operator in the bulk."""
    for disorder, operator in ((3, "Z1"), (6.5, "Z10")):
        say(f"W = {disorder}, {operator}")
        results = [solve(chain(disorder, number), [TIME], operator, method=ED(window=10)) for number in range(20)]
        report(results, [wide(disorder, number, operator, 13) for number in range(20)])


def solve_and_compare(case, method, truth):
    """For each time: the real error, `window_error`, and what that would be from within the window alone."""
    estimate, from_within = Windows._estimate_from_within, {}

    def record(windows, size, time):
        from_within[size, time] = estimate(windows, size, time)
        return from_within[size, time]

    with mock.patch.object(Windows, "_estimate_from_within", record):
        result = solve(case.model, case.times, case.operator, method=method, progress=False)
    real = np.abs(np.column_stack([result.length, result.mass]) - truth).max(axis=1)
    within = [from_within.get(key, 0) for key in zip(result.window_sites.values, case.times, strict=True)]
    return np.column_stack([real, result.window_error, within])


def report_flags(title, rows):
    real, estimate, within = np.concatenate(rows).T
    say(f"{title}: {len(real)} answers")
    for name, error in (("from within alone", within), ("window_error", estimate)):
        trusted = real[error <= 0.02]
        say(
            f"  {name}: unflagged {len(trusted)}",
            f"of those over 0.02: {np.sum(trusted > 0.02)}, over 0.04: {np.sum(trusted > 0.04)}",
            f"worst {trusted.max(initial=0):.3f}",
            f"covers {np.sum((error >= real) & (real > 1e-4))} of the {np.sum(real > 1e-4)} errors over 1e-4",
        )
    for limit in (0.02, 0.04):
        good = (real < limit) & (within <= 0.02)
        say(f"  newly flagged: {np.sum(estimate[good] > 0.02)} of the {good.sum()} unflagged answers within {limit}")


def resonances(sizes=(None, 8, 10)):
    """500 XX chains of 24 sites, given as sums of Paulis, against free fermions at five times from 100 to 1e6."""
    chains = [free_chain(SEED, number) for number in range(500)]
    for size in sizes:
        method = ED(window=size) if size else None
        report_flags(method or "the default", [solve_and_compare(case, method, truth) for case, truth in chains])


def kin():
    """A window of 8 sites against the whole of 10 or 11, for interacting models and other operators."""
    ordinary, mirrored = [], []
    for kind in KINDS:
        for number in range(30):
            case = interacting_chain(kind, SEED, number)
            whole = solve(case.model, case.times, case.operator, method=ED(window=11), progress=False)
            truth = np.column_stack([whole.length, whole.mass])
            (mirrored if number % 2 else ordinary).append(solve_and_compare(case, ED(window=8), truth))
    report_flags("ordinary fields", ordinary)
    report_flags("mirrored fields", mirrored)


if __name__ == "__main__":
    main(headline, harder, resonances, kin)
