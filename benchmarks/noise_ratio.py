"""The noise ratio on rehearsals, whose true ratio is known: python benchmarks/noise_ratio.py [bell | echo]"""

from common import main, say, timed  # isort: skip
from functools import partial
from itertools import product

import numpy as np

from opspread import XXZ, Rehearsal, run
from opspread.circuits.backends.rehearsal import DeviceSimulator, fake_device
from opspread.experiment.design import Design
from opspread.experiment.sampling import Sampling, as_protocol
from opspread.model.ensemble import pose_all

DEVICES = ("fake_kingston", "fake_fez", "fake_marrakesh", "fake_berlin")
SCALES = (1, 1.5)
TIMES = [0.5, 3, 10]
SETTINGS = {"dt": 0.5, "shots": 100_000, "seed": 1}


def seconds_to_predict(chain: XXZ, device: str, protocol: str) -> float:
    """What the ratio adds to a run, for all the times together."""
    design = Design.draw(pose_all(chain, TIMES, None), Sampling(protocol=as_protocol(protocol), **SETTINGS))
    simulator = DeviceSimulator(fake_device(device))
    for template in design.templates:
        simulator.circuit(template)
    return timed(lambda: list(map(simulator.reported_errors, design.templates, design.layers)))[0]


def compare(protocol: str, sizes: tuple[int, ...]) -> None:
    """Each size meets each device once. The disorder and the scale take turns."""
    found, bars, costs = [], [], []
    for case, (sites, device) in enumerate(product(sizes, DEVICES)):
        chain = XXZ.random(sites, (0.7, 2.5, 5)[case % 3], seed=100 + case)
        scale = SCALES[(case + case // len(DEVICES)) % 2]
        options = {"backend": Rehearsal(device, noise_scale=scale), "protocol": protocol, **SETTINGS}
        seconds, result = timed(partial(run, chain, TIMES, reference=False, progress=False, **options))
        found += list(result.noise_ratio.values / scale)
        bars += list(result.noise_ratio_error.values / scale)
        costs.append(seconds_to_predict(chain, device, protocol))
        ratios = " ".join(f"{ratio:.3f}" for ratio in result.noise_ratio.values / scale)
        say(f"L {sites}", device, f"scale {scale}", ratios, f"{costs[-1]:.2f} of {seconds:.1f} s")
    misses = np.abs(np.subtract(found, 1))
    known = ~np.isnan(misses)
    say(f"{known.sum()} of {len(known)} points have a ratio")
    say(f"off by {np.median(misses[known]):.1%} (worst {misses[known].max():.1%})")
    say(f"{np.mean((misses < 2 * np.array(bars))[known]):.0%} within two bars")
    say(f"{np.median(costs):.2f} s (worst {max(costs):.2f} s) for the {len(TIMES)} times")


def bell() -> None:
    """The measured ratio over the true one at each time, and the time that it takes, for the Bell protocol."""
    compare("bell", sizes=(2, 3, 4, 5, 6))


def echo() -> None:
    """The same for the echo."""
    compare("echo", sizes=(2, 3, 4, 5, 7))


if __name__ == "__main__":
    main(bell, echo)
