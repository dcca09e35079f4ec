"""The default and its windows against wider windows: python benchmarks/windows.py [headline | harder]

Neither the error estimate nor the rule for widening a window was tuned on these chains.
The wide windows take most of the time, so they are kept in the folder `results/windows`, and a second run is quick.
"""

from common import main, say, timed  # isort: skip
import numpy as np

from opspread import ED, XXZ, solve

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


if __name__ == "__main__":
    main(headline, harder)
