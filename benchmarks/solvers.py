"""The solvers against their peers: python benchmarks/solvers.py [same_gates | race | long_chain | ...]"""

from common import main, say, timed  # isort: skip
import math
import resource
from functools import partial

import numpy as np
import peers

from opspread import ED, MPS, XXZ, LBit, solve
from opspread.model.problem import pose
from opspread.reference.selection import evolution_for

quietly = partial(solve, progress=False)


def _warm_up() -> None:
    quietly(XXZ.random(9, 1, seed=1), [1], method=MPS(engine="u1"))
    quietly(XXZ.random(9, 1, seed=1), [1], method=ED())


def same_gates() -> None:
    """L = 14, W = 4, t = 14, dt = 0.1, order 2, cutoff 1e-12."""
    chain = XXZ.random(14, 4, seed=1)
    gates = peers.fused_gates(chain, 14, 0.1, 2)
    peers.quimb_with_gates(chain, gates[:30], 8, 1e-12)  # compiles
    for bond in (64, 128):
        method = MPS(dt=0.1, order=2, max_bond=bond, cutoff=1e-12)
        ours, result = timed(partial(quietly, chain, [14], method=method), repeats=3)
        say(f"bond {bond}", f"opspread {ours:.2f} s", f"length {result.length.item():.5f}")
        for peer in (peers.tenpy_with_gates, peers.quimb_with_gates):
            seconds, length = timed(partial(peer, chain, gates, bond, 1e-12))
            say(f"  {peer.__name__} {seconds:.1f} s", f"{seconds / ours:.1f}x", f"length {length:.5f}")
            assert abs(length - result.length.item()) < 1e-3


def race() -> None:
    """Time to a mean length within 0.02 of ED at t = 50, 100, ..., 500; L = 12, W = 6.5. Cheapest settings first."""
    chain, times = XXZ.random(12, 6.5, seed=2), np.linspace(50, 500, 10)
    exact = quietly(chain, times, method=ED()).length.values

    def ours(dt: float, bond: int) -> np.ndarray:
        return quietly(chain, times, method=MPS(dt=dt, max_bond=bond, cutoff=1e-10)).length.values

    def tenpy(dt: float, bond: int) -> list[float]:
        return peers.tenpy_native(chain, times, dt, bond, 1e-10, give_up=lambda k, x: abs(x - exact[k]) > 0.02)

    best = []
    for solver, steps in ((ours, (0.7, 0.6, 0.5, 0.4)), (tenpy, (0.7, 0.6, 0.5, 0.4))):
        for dt, bond in sorted(((dt, bond) for dt in steps for bond in (16, 24, 32)), key=lambda s: s[1] / s[0]):
            seconds, lengths = timed(partial(solver, dt, bond))
            error = np.abs(lengths - exact[: len(lengths)]).max()
            say(solver.__name__, f"dt {dt}", f"bond {bond}", f"error {error:.3f}", f"{seconds:.1f} s")
            if error <= 0.02:
                best.append(seconds)
                break
    say(f"ratio {best[1] / best[0]:.0f}x")


def long_chain() -> None:
    """L = 20, W = 6.5, t = 500, with the defaults; and the two easy chains with max_bond=256."""
    for method, seeds in ((MPS(), (1, 2, 3, 4)), (MPS(max_bond=256), (2, 4))):
        for seed in seeds:
            seconds, result = timed(partial(quietly, XXZ.random(20, 6.5, seed=seed), [500], method=method))
            reached = f"bond {result.bond_dimension.item()} of {result.attrs['max_bond']}"
            say(
                f"seed {seed}",
                reached,
                f"{seconds:.0f} s",
                f"length {result.length.item():.3f}",
                f"warned {result.doubtful.item()}",
            )


def exact() -> None:
    """ED at L = 12 and 40 times, against two matrix products for each sector and time."""
    seconds, _ = timed(partial(quietly, XXZ.random(12, 6.5, seed=1), "log:0.1:1e5:40", method=ED()))
    blocks = [np.random.default_rng(0).random((2, *[math.comb(12, ones)] * 2)) for ones in range(13)]
    floor, _ = timed(lambda: [(a @ b @ a.T)[0, 0] for _ in range(40) for a, b in blocks])
    say(f"ED {seconds:.1f} s", f"products {floor:.1f} s", f"ratio {seconds / floor:.2f}")


def exact_memory() -> None:
    """ED at L = 14. Run it alone, as it reports the peak of the whole process."""
    seconds, _ = timed(partial(quietly, XXZ.random(14, 6.5, seed=1), [500], method=ED()))
    say(f"{seconds:.0f} s", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


def closed_forms() -> None:
    """L = 1000, one time."""
    for model in (XXZ.random(1000, 2, delta=0, seed=1), LBit.random(1000, 0.5, seed=1)):
        seconds, result = timed(partial(quietly, model, [100]), repeats=3)
        say(result.attrs["method"], f"{1000 * seconds:.1f} ms")


def growth() -> None:
    """Ten times the sites or the steps, at bond 32 with the whole chain reached."""

    def cost(sites: int, steps: int) -> float:
        operator = " + ".join(f"Z{site}" for site in range(1, sites + 1, 3))
        problem = pose(XXZ.random(sites, 1, seed=1), [steps / 4], operator)
        evolution = evolution_for(problem, MPS(dt=0.25, order=2, max_bond=32, engine="u1"))
        return timed(lambda: list(evolution.snapshots(progress=False)), repeats=3)[0]

    base = cost(60, 200)
    say(f"60 sites, 200 steps {base:.2f} s")
    say(f"600 sites {cost(600, 200) / base:.1f}x", f"2000 steps {cost(60, 2000) / base:.1f}x")


if __name__ == "__main__":
    _warm_up()
    main(same_gates, race, long_chain, exact, exact_memory, closed_forms, growth)
