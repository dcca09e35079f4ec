"""The echo on lattices: python benchmarks/lattices.py"""

from common import main, say, timed  # isort: skip
import statistics
from functools import partial

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit, transpile

from opspread import XXZ, submit
from opspread.circuits.backends.rehearsal import fake_device
from opspread.circuits.echo.template import EchoTemplate
from opspread.circuits.layout.calibration import Calibration
from opspread.circuits.layout.lattice import Lattice
from opspread.circuits.layout.placement import error_free_share, expected_errors, two_qubit_gates
from opspread.circuits.light_cones import light_cones
from opspread.circuits.moments import depth
from opspread.model.problem import Problem, pose

SEEDS = range(100, 105)
SQUARE = sorted(rx.generators.grid_graph(7, 7).edge_list())


def kicked_ising(bonds: list[tuple[int, int]]) -> QuantumCircuit:
    period = QuantumCircuit(int(np.max(bonds)) + 1)
    period.rx(0.9, period.qubits)
    for a, b in bonds:
        period.rzz(0.7, a, b)
    return period


def dry_run() -> None:
    """Kicked Ising on 7 x 7 sites from the centre, on FakeBerlin. The first call also loads Qiskit and the device."""
    for protocol, periods in (("echo", 3), ("echo", 4), ("bell", 4)):
        times = list(range(1, periods + 1))
        options = {"backend": "fake_berlin", "protocol": protocol, "dry_run": True}
        seconds, quote = timed(partial(submit, kicked_ising(SQUARE), times, "Z25", **options))
        last = quote.isel(time=-1)
        say(protocol, f"times {times}", f"{seconds:.1f} s", f"{last.qubits:d} qubits", f"{last.two_qubit_gates:d} CZ")


def cones() -> None:
    """Sites, two-site gates and moments of three periods of that model, with its bonds in order and shuffled."""
    shuffles = [np.random.default_rng(seed).permutation(SQUARE).tolist() for seed in SEEDS]
    for bonds in (SQUARE, *shuffles):
        sizes = []
        for pruned in (False, True):
            [(active, [gates])] = light_cones([pose(kicked_ising(bonds), [3], "Z25")], 1, 1, pruned=pruned)
            sizes.append((len(active), sum(len(gate.sites) == 2 for gate in gates), depth(gates)))
        say("every gate that meets O {}  pruned {}".format(*sizes))


def chain(sites: int, lattice: Lattice, seed: int) -> Problem:
    return pose(XXZ.random(sites, 4, seed=seed), [sites / 4 + 1], "Z1")


def patch(sites: int, lattice: Lattice, seed: int) -> Problem:
    """Kicked Ising on the working qubits around a random one, renumbered, for as long as it takes to reach them all."""
    rng = np.random.default_rng(seed)
    centre = rng.choice([qubit for qubit, near in lattice.couplers.items() if len(near) > 2])
    distances = lattice.distances()[centre]
    qubits = rng.permutation(np.argsort(distances, kind="stable")[:sites]).tolist()
    bonds = [(qubits.index(a), qubits.index(b)) for a in qubits for b in lattice.couplers[a] if b in qubits and a < b]
    return pose(kicked_ising(bonds), [max(distances[qubit] for qubit in qubits)], f"X{qubits.index(centre) + 1}")


def placement() -> None:
    """Our placement against Qiskit's transpiler at level 3, as ours over theirs, for five chains or patches each."""
    for name in ("fake_kingston", "fake_berlin"):
        target = fake_device(name).target
        lattice = Lattice.of(Calibration(target), uncalibrated=False)
        for model, sites in ((chain, 5), (chain, 20), (patch, 50), (patch, 110)):
            rows = []
            for seed in SEEDS:
                [echo] = EchoTemplate.for_times([model(sites, lattice, seed)], 0.5, 2)
                plain = echo.circuit()
                seconds, (ours, _) = timed(partial(echo.own_placement, lattice))
                by_qiskit = partial(transpile, plain, target=target, optimization_level=3, seed_transpiler=seed)
                their_seconds, theirs = timed(by_qiskit)
                errors, their_errors = (expected_errors(error_free_share(each, target)) for each in (ours, theirs))
                gates = two_qubit_gates(ours) / two_qubit_gates(theirs)
                rows.append((seconds, seconds / their_seconds, errors / their_errors, gates))
            columns = zip(("seconds", "time", "errors", "gates"), zip(*rows, strict=True), strict=True)
            summary = [f"{what} {statistics.median(each):.2f} (worst {max(each):.2f})" for what, each in columns]
            say(name, f"{model.__name__} of {sites}", *summary)


if __name__ == "__main__":
    main(dry_run, cones, placement)
