"""Packing a device with copies, and preparing them for IBM. Name the benchmarks to run, or run all."""

from common import main, say, timed  # isort: skip

import os
import resource
import sys
import tempfile
from contextlib import closing
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from whole_chip import CHAINS, SECONDS, TIMES

from opspread import XXZ, submit
from opspread.circuits.backends.rehearsal import fake_device
from opspread.circuits.copies import packing as packer
from opspread.experiment.sampling import as_protocol
from opspread.model.ensemble import pose_all


def packing() -> None:
    """The copies of five sites at t = 8, and their worth over the optimum of an integer program on the same places."""
    ensemble = pose_all([XXZ.random(5, 4, seed=seed) for seed in range(4)], [8], None)
    for device in ("fake_kingston", "fake_fez", "fake_marrakesh"):
        target = fake_device(device).target
        for protocol in ("echo", "bell"):
            templates = as_protocol(protocol).templates(ensemble, 0.5, 2)
            with (
                patch.object(packer, "select", wraps=packer.select) as searched,
                patch.object(packer, "_touch", wraps=packer._touch) as touched,
            ):
                seconds, found = timed(partial(packer.pack, templates, target, "auto"))
            (worth, excludes), (places, couplers) = searched.call_args.args, touched.call_args.args
            at_coupler = np.array([np.isin(places, pair).any(axis=1) for pair in couplers], float)
            best = milp(-worth, constraints=LinearConstraint(at_coupler, ub=1), integrality=1, bounds=Bounds(0, 1))
            share = worth[packer.select(worth, excludes)].sum() / -best.fun
            say(device, protocol, f"{len(found)} copies of {len(found.qubits[0])}", f"{seconds:.1f} s", f"{share:.3f}")


def sending() -> None:
    """The hardware notebook's two runs, from the models to the queue of the tests' stand-in for IBM."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from helpers.stand_in import FREE, StandIn

    saved_accounts = "qiskit_ibm_runtime.accounts.management._DEFAULT_ACCOUNT_CONFIG_JSON_FILE"
    with (
        closing(StandIn()) as server,
        tempfile.TemporaryDirectory() as scratch,
        patch.dict(os.environ, server.environment | {"HOME": scratch, "QISKIT_IBM_INSTANCE": FREE}),
        patch(saved_accounts, str(Path(scratch, "none.json"))),
    ):
        server.status = "Queued"
        options = {"protocol": "echo", "copies": "auto", "mitigate": "extrapolate", "dt": 0.5, "seed": 1}
        for delta, budget in SECONDS.items():
            chains = [XXZ.random(5, 4, delta=delta, seed=1, realization=each) for each in range(CHAINS)]
            where = {"backend": "ibm_kingston", "out": Path(scratch, str(delta)), "yes": True}
            seconds, quote = timed(partial(submit, chains, TIMES, qpu_seconds=budget, **options, **where))
            uploads = [round(job["bytes"] / 1e6) for job in server.jobs.values()]
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            say(f"Δ = {delta}", f"{seconds:.0f} s", f"{quote.qpu_seconds:.0f} QPU s", f"{uploads} MB", f"{peak:.1f} GB")
            server.jobs.clear()


if __name__ == "__main__":
    main(packing, sending)
