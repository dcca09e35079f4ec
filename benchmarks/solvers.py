"""The solvers against their peers: python benchmarks/solvers.py [same_gates | exact | long_chain | ...]"""

from common import main, say, timed  # isort: skip
import math
import resource
from collections.abc import Callable
from functools import partial

import numpy as np
import peers

from opspread import ED, MPS, XXZ, LBit, solve
from opspread.model.chains import Hamiltonian, terms_of
from opspread.model.paulis import X, Y, Z
from opspread.model.problem import pose
from opspread.model.schedule import Trotter
from opspread.reference.mps.engines.interface import start_engine
from opspread.reference.mps.setup import evolution_for
from opspread.reference.mps.tensors import from_terms, right_canonical
from opspread.reference.mps.truncation import Limits

quietly = partial(solve, progress=False)


def _warm_up() -> None:
    quietly(XXZ.random(9, 1, seed=1), [5], method=MPS(engine="u1", dt=0.5, order=2, max_bond=64))
    quietly(XXZ.random(9, 1, seed=1), [1], method=ED())


def _chains(sites: int = 14, **options: float) -> dict[str, XXZ]:
    return {
        f"W {disorder} seed {seed}": XXZ(np.random.default_rng(seed).uniform(-disorder, disorder, sites), **options)
        for disorder, seed in ((1, 1), (2.5, 2), (4, 41), (4, 1), (6.5, 3))
    }


def _coupled(chain: XXZ, pairs: list[tuple[int, int]], strength: float) -> Hamiltonian:
    """The chain with a further Heisenberg coupling on these pairs."""
    more = {((one, pauli), (other, pauli)): strength / 4 for one, other in pairs for pauli in (X, Y, Z)}
    return Hamiltonian(chain.sites, terms_of(chain) | more)


def _against(models: dict, engine: str, bond: int, steps: int, samples: int, *rivals: Callable) -> None:
    """Our whole run against the fastest peer. A peer is timed on evenly spaced steps, each from our state there."""
    ratios, cutoff = [], 1e-12
    sampled = [int((index + 0.5) * steps / samples) for index in range(samples)]
    for name, model in models.items():
        schedule, start = Trotter(model, 0.1, 2), from_terms(pose(model, [1], None).amplitudes, model.sites)
        state, ours, theirs = start_engine(engine, start, Limits(bond, cutoff, cutoff)), 0.0, np.zeros(len(rivals))
        for step in range(steps):
            before = state.copy()
            ours += timed(partial(state.apply, schedule.later if step else schedule.first))[0]
            for index, rival in enumerate(rivals if step in sampled else ()):
                apply, length = rival(right_canonical(before.real_tensors()), schedule.later, bond, cutoff)
                theirs[index] += timed(apply)[0] * steps / samples
                shift = abs(length() - peers.mean_length(right_canonical(state.real_tensors())))
                dropped = math.sqrt(state.discarded - before.discarded)  # A length is linear in a dropped amplitude.
                assert shift < 1e-5 + dropped, (name, step, shift)
        ratios.append(theirs.min() / ours)
        times = (f"{rival.__name__} {seconds:.0f} s" for rival, seconds in zip(rivals, theirs, strict=True))
        say(f"  {name}", f"opspread {ours:.2f} s", *times, f"{ratios[-1]:.1f}x", f"discarded {state.discarded:.3e}")
    say(f"{engine} engine, bond {bond}", f"worst {min(ratios):.1f}x", f"median {np.median(ratios):.1f}x")


def same_gates() -> None:
    """The U(1) engine against TeNPy; L = 14, t = 14, dt = 0.1, order 2, cutoff 1e-12."""
    for bond in (128, 256):
        _against(_chains(), "u1", bond, 140, 7, peers.tenpy_u1)


def no_symmetry() -> None:
    """The real engine against TeNPy and quimb; the same with h_x = 0.5, to t = 9."""
    _against(_chains(transverse=0.5), "real", 128, 90, 9, peers.tenpy_real, peers.quimb_real)


def distant_terms() -> None:
    """Rings, and next-nearest couplings of 0.4, against the quimb engine; the same to t = 4.5."""
    for shape, pairs, strength in (("ring", [(0, 13)], 1), ("next-nearest", [(i, i + 2) for i in range(12)], 0.4)):
        say(shape)
        models = {name: _coupled(chain, pairs, strength) for name, chain in _chains().items()}
        _against(models, "u1", 64, 45, 9, peers.quimb_engine)


def distant_terms_no_symmetry() -> None:
    """The rings with h_x = 0.5."""
    models = {name: _coupled(chain, [(0, 13)], 1) for name, chain in _chains(transverse=0.5).items()}
    _against(models, "real", 64, 45, 9, peers.quimb_engine)


def pauli_propagation() -> None:
    """Time to a mean length within 0.001 of bond 256; L = 14, dt = 0.25, order 2. Cheapest settings first."""

    def ours(chain: XXZ, time: float, bond: int) -> float:
        method = MPS(dt=0.25, order=2, max_bond=bond, cutoff=1e-12, engine="u1")
        return quietly(chain, [time], method=method).length.item()

    def climb(work: Callable[[float], float], rungs: list[float], goal: float) -> tuple[float, float, float]:
        """The seconds, setting and error of the first rung that passes or takes over three seconds."""
        for rung in rungs:
            seconds, length = timed(partial(work, rung))
            if abs(length - goal) < 1e-3 or seconds > 3:
                break
        return seconds, rung, abs(length - goal)

    for time in (2, 10):
        for name, chain in _chains().items():
            gates, goal = list(Trotter(chain, 0.25, 2).gates(time)), ours(chain, time, 256)
            mps = climb(partial(ours, chain, time), [8, 16, 32, 64, 128], goal)
            thresholds = [10 ** (-half / 2) for half in range(4, 15)]
            strings = climb(partial(peers.pauli_propagation, chain.sites, gates), thresholds, goal)
            say(
                f"t {time} {name}",
                "opspread {:.3f} s, bond {}, error {:.1e}".format(*mps),
                "paulistrings {:.3f} s, threshold {:.0e}, error {:.1e}".format(*strings),
                f"{strings[0] / mps[0]:.2f}x",
            )


def long_chain() -> None:
    """L = 20, W = 6.5, t = 500, with the defaults of the MPS; and the two easy chains with max_bond=256."""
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
    main(
        same_gates,
        no_symmetry,
        distant_terms,
        distant_terms_no_symmetry,
        pauli_propagation,
        long_chain,
        exact,
        exact_memory,
        closed_forms,
        growth,
    )
