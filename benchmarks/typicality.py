"""Whole solves by typicality: their time, threads and memory, and the formulas that forecast those."""

import itertools
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from common import main, say, timed

import opspread
from opspread.model.problem import pose
from opspread.reference.selection import solver_for

# (L, W, t, seed): the length and the mass by an independent program, which are good to about 0.03
KNOWN = {(16, 0.5, 16, 201): (12.44, 8.10), (18, 1, 18, 202): (10.79, 7.79), (20, 0.5, 20, 203): (14.73, 10.36)}

TURNS = 3

SOLVE_IN_A_NEW_PROCESS = """
import json, resource, sys, time
import opspread

fields, end = json.loads(sys.argv[1])
opspread.solve(opspread.XXZ([1, 2]), [1], method="typicality")
start = time.perf_counter()
result = opspread.solve(opspread.XXZ(fields), [end], method="typicality", progress=False)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([time.perf_counter() - start, peak, result.length.item()]))
"""


def chain_of(sites: int, disorder: float, seed: int, **options: float) -> opspread.XXZ:
    return opspread.XXZ(np.round(np.random.default_rng(seed).uniform(-disorder, disorder, sites), 3), **options)


def solve_timed(chain: opspread.XXZ, times: list[float], error: float = 0.05) -> tuple[float, str]:
    opspread.solve(opspread.XXZ([1, 2]), [1], method="typicality")  # This loads the kernel.
    method = opspread.Typicality(error=error)
    seconds, result = timed(lambda: opspread.solve(chain, times, method=method, progress=False))
    last = result.isel(time=-1)
    return seconds, ", ".join(f"{name} {last[name]:.3f} ± {last[name + '_error']:.3f}" for name in ("length", "mass"))


class Solved(NamedTuple):
    seconds: float  # by the clock
    peak_bytes: float  # of the whole process
    length: float


def solve_apart(chain: opspread.XXZ, end: float, threads: int) -> Solved:
    limits = {name: str(threads) for name in os.environ if name.endswith("_NUM_THREADS")}
    command = [sys.executable, "-c", SOLVE_IN_A_NEW_PROCESS, json.dumps([chain.fields.tolist(), end])]
    return Solved(*json.loads(subprocess.run(command, env=os.environ | limits, capture_output=True, check=True).stdout))


def answers() -> None:
    """Three chains whose answers are known."""
    for (sites, disorder, end, seed), known in KNOWN.items():
        seconds, means = solve_timed(chain_of(sites, disorder, seed), [end])
        say(f"L = {sites}, W = {disorder}, t = {end}", f"{seconds:.1f} s", means, f"known {known}")


def speed() -> None:
    """Three other chains at L = 20, W = 0.5 and t = 20."""
    for seed in (7001, 7002, 7003):
        seconds, means = solve_timed(chain_of(20, 0.5, seed), [20])
        say(f"seed {seed}", f"{seconds:.1f} s", means)


def threads() -> None:
    """Two threads over one by the clock, at L = 20, W = 0.5 and t = 20, beside what two whole processes gain.

    The latter is what the machine offers: the two cores of a virtual one may be halves of one real core.
    """
    for seed in (7031, 7032, 7033):
        chain = chain_of(20, 0.5, seed)
        one = two = side_by_side = 0.0
        for _ in range(TURNS):  # A busy host slows one core at a time, so the least times would favour one thread.
            alone, shared = solve_apart(chain, 20, threads=1), solve_apart(chain, 20, threads=2)
            assert alone.length == shared.length
            with ThreadPoolExecutor(2) as pool:
                both = [each.seconds for each in pool.map(solve_apart, [chain, chain], [20, 20], [1, 1])]
            one, two, side_by_side = one + alone.seconds, two + shared.seconds, side_by_side + np.mean(both)
        gains = f"two threads {one / two:.2f}", f"two processes {2 * one / side_by_side:.2f}"
        say(f"seed {seed}", f"{one / TURNS:.1f} s and {two / TURNS:.1f} s", *gains)


def memory() -> None:
    """The whole process at L = 24 on two threads. By t = 3 the gates reach every site, and later times need no more."""
    chain = chain_of(24, 0.5, 7001)
    seconds, peak, _ = solve_apart(chain, 3, threads=2)
    forecast = solver_for(pose(chain, [3], None), opspread.Typicality()).memory
    say(f"{peak / 1e9:.2f} GB in {seconds:.0f} s", f"forecast for the states of one thread {forecast / 1e9:.2f} GB")


def costs() -> None:
    """The forecast seconds against the real ones."""
    problems = {
        "L = 6": (chain_of(6, 1, 1), [1, 5, 20]),
        "L = 10, late": (chain_of(10, 2, 2), [200]),
        "L = 12, h_x = 0.5": (chain_of(12, 1, 3, transverse=0.5), [20]),
        "L = 14, 20 times": (chain_of(14, 0.5, 4), list(range(1, 21))),
        "L = 16": (chain_of(16, 1, 5), [30]),
        "L = 16, W = 6.5": (chain_of(16, 6.5, 6), [100]),
        "L = 17, h_x = 1": (chain_of(17, 0.5, 7, transverse=1), [8]),
        "L = 18, 4 times": (chain_of(18, 2, 8), [1, 2, 4, 8]),
        "L = 20": (chain_of(20, 1, 9), [8]),
        "L = 22": (chain_of(22, 1, 10), [4]),
    }
    for (name, (chain, times)), error in itertools.product(problems.items(), (0.05, 0.02)):
        forecast = solver_for(pose(chain, times, None), opspread.Typicality(error=error)).seconds
        seconds, _ = solve_timed(chain, times, error)
        say(f"{name:20}", f"to {error}", f"forecast {forecast:.2f} s", f"real over forecast {seconds / forecast:.2f}")


if __name__ == "__main__":
    main(answers, speed, threads, memory, costs)
