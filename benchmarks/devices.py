"""Layout on devices, and a run on every fake one: python benchmarks/devices.py"""

from common import main, say  # isort: skip
import warnings
from functools import partial

from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import random_clifford

from opspread import XXZ, InputError, run, submit
from opspread.circuits.backends.rehearsal import fake_device, fake_devices
from opspread.circuits.bell.template import BellTemplate
from opspread.circuits.layout.placement import error_free_share, place, two_qubit_gates
from opspread.model.problem import pose

quietly = partial(run, progress=False, seed=1)


def random_period(sites: int, seed: int) -> QuantumCircuit:
    circuit = QuantumCircuit(sites)
    for left in [*range(0, sites - 1, 2), *range(1, sites - 1, 2)]:
        circuit.unitary(random_clifford(2, seed=1000 * seed + left).to_matrix(), [left, left + 1])
    return circuit


def layout() -> None:
    """Two-qubit gates, with the operator in the middle and enough steps to reach both ends, then four times as many."""
    for name in ("fake_berlin", "fake_boston"):
        target = fake_device(name).target
        for sites, steps in ((6, 2), (6, 8), (12, 3), (12, 12), (20, 5), (20, 20)):
            chain = XXZ.random(sites, 2, seed=1)
            [choi] = BellTemplate.for_times([pose(chain, [steps / 2], f"Z{sites // 2}")], 0.5, 2)
            plain = choi.circuit()
            ours, stock = (
                place(choi, target),
                transpile(plain, target=target, optimization_level=3, seed_transpiler=1),
            )
            counts = [two_qubit_gates(circuit) for circuit in (plain, ours, stock)]
            shares = f"error-free {error_free_share(ours, target):.2g} against {error_free_share(stock, target):.2g}"
            say(name, f"L {choi.size}", f"steps {steps}", "unrouted {}  opspread {}  stock {}".format(*counts), shares)


def fakes() -> None:
    """A dry run and a rehearsal of two sites on every fake device. Only refusals and warnings are listed."""
    chain, ran = XXZ([0.9, -0.4]), 0
    options = {"dt": 0.5, "shots": 400, "layers": 2, "mitigate": "extrapolate"}
    for name in sorted(fake_devices()):
        outcomes = []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for attempt in (partial(submit, dry_run=True), partial(quietly, reference=False)):
                try:
                    attempt(chain, [1], backend=name, **options)
                except InputError as error:
                    outcomes.append(f"refused: {error}")
        ran += not outcomes
        for line in dict.fromkeys(
            outcomes + [str(each.message) for each in caught if "calibration" in str(each.message)]
        ):
            say(name, line)
        fake_device.cache_clear()
    say(f"{ran} of {len(fake_devices())} run")


if __name__ == "__main__":
    main(layout, fakes)
