"""Shots and sweeps at scale: python benchmarks/shots.py [estimates | layers | stim | loading | workers]"""

from common import main, say, timed  # isort: skip
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from devices import quietly, random_period

import opspread
from opspread.circuits.bell.layers import draw_layers, meaning
from opspread.shadows.estimates import estimate
from opspread.shadows.snapshots import Snapshots
from opspread.sweeps.compute import Task, compute
from opspread.sweeps.study_file import as_study
from opspread.sweeps.sweep_folder import SweepFolder


def estimates() -> None:
    """From bits to every estimate: 10^6 different shots at L = 50, against one sort of the same rows."""
    rng = np.random.default_rng(1)
    outcomes, layers = rng.integers(4, size=(10**6, 50), dtype=np.uint8), rng.integers(32, size=10**6)
    table = meaning(draw_layers(32, 50, rng))
    tracemalloc.start()
    seconds, _ = timed(lambda: estimate(Snapshots.read(outcomes, layers, table, list(range(50)), 50)))
    peak = tracemalloc.get_traced_memory()[1] + outcomes.nbytes
    tracemalloc.stop()
    unique, _ = timed(lambda: np.unique(outcomes, axis=0, return_counts=True))
    say(f"{seconds:.2f} s", f"{peak / 1e9:.2f} GB", f"numpy.unique alone {unique:.1f} s")


def layers() -> None:
    """Aer at L = 8, t = 2: 32 random layers against one."""
    work = partial(quietly, opspread.XXZ.random(8, 2, seed=1), [2], reference=False)
    one, many = (timed(partial(work, layers=count), repeats=3)[0] for count in (1, 32))
    say(f"{one:.2f} s", f"ratio {many / one:.2f}")


def stim() -> None:
    """10^6 shots at L = 100 after 20 periods, from the model to the verdict."""
    work = partial(quietly, random_period(100, 1), [20], "Z50", backend="stim", shots=10**6)
    noise = opspread.PauliNoise(one_qubit=1e-4, two_qubit=1e-3, readout=0.01)
    for label, options in (
        ("no noise", {}),
        ("noise", {"noise": noise, "mitigate": False}),
        ("mitigated", {"noise": noise}),
    ):
        say(label, f"{timed(partial(work, **options))[0]:.1f} s")


def loading() -> None:
    """opspread.load on sweeps of L = 12 with 40 times. One task's values stand for all."""
    for count in (1000, 10_000):
        keys = {"sites": 12, "disorder": 2, "delta": 0, "times": "log:1:100:40", "seed": 1, "realizations": count}
        study = as_study(keys)
        with tempfile.TemporaryDirectory() as path:
            tasks = [Task(point, list(range(40)), None) for point in study.points()]
            folder, outcome = SweepFolder.for_study(Path(path), study), compute(study.physics, tasks[0])
            for task in tasks:
                folder.store(task, outcome)
            say(f"{count} realisations", f"{timed(partial(opspread.load, path), repeats=2)[0]:.2f} s")


def workers() -> None:
    """Wall time of eight ED chains at L = 12. It needs two idle cores."""
    keys = {"sites": 12, "disorder": 6.5, "times": "log:1:1e5:30", "method": "ed", "seed": 1, "realizations": 8}
    seconds = []
    for count in (1, 2):
        with tempfile.TemporaryDirectory() as path:
            start = time.monotonic()
            opspread.sweep(keys, path, workers=count, progress=False)
            seconds.append(time.monotonic() - start)
    say(f"1 worker {seconds[0]:.0f} s", f"2 workers {seconds[1]:.0f} s", f"{seconds[0] / seconds[1]:.2f}x")


if __name__ == "__main__":
    main(estimates, layers, stim, loading, workers)
