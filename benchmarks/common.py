"""What the benchmarks share. Import it first: it limits every library to one thread."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from typing import TypeVar

os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")})
warnings.simplefilter("ignore")

T = TypeVar("T")


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The least processor time of some runs, and the answer."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        answer = work()
        seconds.append(time.process_time() - start)
    return min(seconds), answer


def say(*parts: object) -> None:
    print(*parts, sep="  ", flush=True)


def main(*benchmarks: Callable[[], None]) -> None:
    """Run the benchmarks named on the command line, or all."""
    by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    for name in sys.argv[1:] or by_name:
        say(f"== {name}: {by_name[name].__doc__}")
        by_name[name]()
