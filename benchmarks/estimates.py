"""Estimates of work and of bytes against measurements: python benchmarks/estimates.py [samplers | uploads | shots]"""

from common import main, say, timed  # isort: skip
import os
import sys
import tempfile
import tracemalloc
from contextlib import closing
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from opspread import XXZ, run, submit
from opspread.circuits.backends.rehearsal import DeviceSimulator, fake_device
from opspread.circuits.bell.layers import draw_layers
from opspread.circuits.bell.noise.methods import Batch, Method
from opspread.circuits.bell.noise.parts import parts_of
from opspread.circuits.bell.template import BellTemplate
from opspread.experiment.backends import resolve_backend
from opspread.experiment.design import memory_for_shots
from opspread.experiment.hardware.costs import Placed
from opspread.experiment.hardware.job_folder import JobFolder
from opspread.experiment.sampling import Sampling
from opspread.model.problem import pose

LAYERS = 8
MOST_WORK = 5e9  # A method that is estimated to need more is not timed.


def template_of(sites: int, time: float) -> BellTemplate:
    return BellTemplate.for_times([pose(XXZ.random(sites, 4, seed=1), [time], None)], 0.5, 2)[0]


def sample_all(batch: Batch, method: Method, shots: int) -> None:
    list(batch.sample(method, np.full(LAYERS, shots // LAYERS), np.random.default_rng(1)))


def samplers() -> None:
    """Each noisy sampler on fake_berlin, cheapest estimate first. Good estimates give like times for a unit of work."""
    simulator = DeviceSimulator(fake_device("fake_berlin"))
    for sites, shots in ((2, 160), (3, 160), (4, 8000), (5, 8000)):
        template = template_of(sites, 4)
        layers = draw_layers(LAYERS, sites, np.random.default_rng(1))
        values = np.array([template.bindings(layers, calibration=each) for each in (False, True)])
        parts = parts_of(simulator.with_noise(simulator.circuit(template)), template)
        batch = Batch(parts, values, np.zeros(LAYERS, int), [0, 1])
        for method, work in sorted(batch.work(shots).items(), key=lambda each: each[1]):
            if work < MOST_WORK:
                seconds, _ = timed(partial(sample_all, batch, method, shots))
                name = type(method).__name__
                say(f"L {sites}", f"{shots} shots", name, f"{seconds:.3f} s", f"{1e9 * seconds / work:.2f} ns a unit")


def uploads() -> None:
    """A job's estimated bytes over those that the tests' stand-in for IBM receives. It should be near 1 or more."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from helpers.stand_in import StandIn

    saved_accounts = "qiskit_ibm_runtime.accounts.management._DEFAULT_ACCOUNT_CONFIG_JSON_FILE"
    with (
        closing(StandIn()) as server,
        tempfile.TemporaryDirectory() as scratch,
        patch.dict(os.environ, server.environment | {"HOME": scratch}),
        patch(saved_accounts, str(Path(scratch, "none.json"))),
    ):
        server.status = "Queued"
        for sites, time in ((3, 4), (5, 8)):
            for twirl in (False, True):
                out = Path(scratch, f"{sites}-{twirl}")
                options = {"dt": 0.5, "shots": 200, "layers": 2, "mitigate": "extrapolate", "twirl": twirl, "seed": 1}
                submit(XXZ.random(sites, 4, seed=1), [time], backend="ibm_berlin", out=out, yes=True, **options)
                folder = JobFolder.open(out)
                device = resolve_backend("fake_berlin").connect()  # The stand-in serves this device's calibration.
                estimate = Placed(folder.design.templates[0], device, folder.submission).upload
                [job_id] = folder.submission.sent
                received = server.jobs[job_id]["bytes"]
                say(f"L {sites}", f"twirl {twirl}", f"{received / 1e3:.0f} kB", f"ratio {estimate / received:.2f}")


def shots() -> None:
    """The estimated bytes for 300,000 shots at each of two times, over the peak that a run allocates."""
    count = 300_000
    for sites, mitigate in ((3, False), (3, True), (6, True), (6, "extrapolate")):
        work = partial(run, XXZ.random(sites, 2, seed=1), [2, 3], mitigate=mitigate, reference=False, progress=False)
        work(shots=1000)  # Imports are not to count.
        tracemalloc.start()
        work(shots=count)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        estimate = memory_for_shots(Sampling(mitigate=mitigate), [count] * 2, [sites] * 2)
        say(f"L {sites}", f"mitigate {mitigate}", f"{peak / 1e6:.0f} MB", f"ratio {estimate / peak:.2f}")


if __name__ == "__main__":
    main(samplers, uploads, shots)
