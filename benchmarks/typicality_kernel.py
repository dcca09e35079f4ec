"""The state-vector kernel of typicality, against qsim and against the arithmetic peak of the core."""

import functools
from collections.abc import Callable

import numba
import numpy as np
from common import main, say, timed
from scipy.stats import unitary_group

import opspread
from opspread.model.gates import Gate, fuse
from opspread.model.schedule import Trotter
from opspread.reference.typicality.kernel.layout import LANES
from opspread.reference.typicality.kernel.program import Program, Register
from opspread.reference.typicality.kernel.rows import add_crosswise, load, store

LAYERS = {16: 240, 20: 96, 24: 36}  # of gates, by the number of sites
FUSIONS = (2, 3, 4, 5)
ROUNDS = {16: 10, 20: 5, 24: 2}  # The contestants take turns, so that a busy host slows them alike.
MULTIPLICATIONS = {"conserving": 2.5, "general": 8.25}  # real ones in the kernel, for one gate on one amplitude


def gates_of(kind: str, sites: int, layers: int) -> list[Gate]:
    """Steps of an XXZ chain with its fields folded in, or layers of random gates. A random rotation comes first."""
    rng = np.random.default_rng(sites)
    gates = [Gate((site,), unitary_group.rvs(2, random_state=rng), "start") for site in range(sites)]
    if kind == "conserving":
        chain = opspread.XXZ(rng.uniform(-1, 1, sites))
        return gates + fuse(Trotter(chain, dt=1.0, order=4).gates(layers // 12))
    for layer in range(layers):
        for left in range(layer % 2, sites - 1, 2):
            gates.append(Gate((left, left + 1), unitary_group.rvs(4, random_state=rng), "random"))
    return gates


def ours(gates: list[Gate], sites: int, **options: int) -> float:
    """The size of the first amplitude. The time includes the planning of the gates and the room for the state."""
    register = Register.of(sites)
    state = register.empty()
    register.all_zeros(state)
    Program(register, gates, **options).run(state)
    return float(np.hypot(*state[0, :, 0]))


def qsim_runs(gates: list[Gate], sites: int) -> dict[int, Callable[[], float]]:
    """The same for each size of fused gates. The slow translation from Cirq is done beforehand, and so is not timed."""
    import cirq
    import qsimcirq

    qubits = cirq.LineQubit.range(sites)
    circuit = cirq.Circuit(cirq.MatrixGate(gate.matrix).on(*(qubits[site] for site in gate.sites)) for gate in gates)
    translated, _ = qsimcirq.QSimCircuit(circuit).translate_cirq_to_qsim(qubits)

    def run(fusion: int) -> float:
        options = qsimcirq.QSimOptions(max_fused_gate_size=fusion, cpu_threads=1, denormals_are_zeros=True).as_dict()
        return abs(qsimcirq.qsim.qsim_simulate(options | {"c": translated, "i": "0" * sites, "s": 0})[0])

    return {fusion: functools.partial(run, fusion) for fusion in FUSIONS}


@numba.njit
def multiply_in_registers(rows: np.ndarray, rounds: int) -> None:
    """12 multiplications of vectors in each round, which do not wait for each other."""
    factor = load(rows, 0)
    a, b, c, d, e, f = load(rows, 1), load(rows, 2), load(rows, 3), load(rows, 4), load(rows, 5), load(rows, 6)
    for _ in range(rounds):
        a, b, c = add_crosswise(a, factor, factor), add_crosswise(b, factor, factor), add_crosswise(c, factor, factor)
        d, e, f = add_crosswise(d, factor, factor), add_crosswise(e, factor, factor), add_crosswise(f, factor, factor)
    for place, row in enumerate((a, b, c, d, e, f)):
        store(rows, place + 1, row)


def peak() -> float:
    """The seconds of one real multiplication and addition, when the core does nothing else."""
    rows = np.ones((7, 2, LANES), np.float32)
    rounds = 2 * 10**7
    return timed(lambda: multiply_in_registers(rows, rounds), repeats=3)[0] / (12 * LANES * rounds)


def against_qsim() -> None:
    """Nanoseconds for one two-site gate on one amplitude, with qsim at its best size of fused gates."""
    ours(gates_of("general", 16, 2), 16)
    for sites, layers in LAYERS.items():
        for kind, multiplications in MULTIPLICATIONS.items():
            gates = gates_of(kind, sites, layers)
            work = sum(len(gate.sites) == 2 for gate in gates) * 2**sites
            trials = qsim_runs(gates_of(kind, sites, layers if sites < 24 else 12), sites)
            fusion = min(trials, key=lambda fusion: timed(trials[fusion], repeats=3 if sites < 20 else 1)[0])
            run = qsim_runs(gates, sites)[fusion]
            mine = theirs = np.inf
            for _ in range(ROUNDS[sites]):
                own_seconds, amplitude = timed(functools.partial(ours, gates, sites))
                their_seconds, expected = timed(run)
                assert abs(amplitude - expected) < 1e-3 * 2 ** (-sites / 2)
                mine, theirs = min(mine, own_seconds), min(theirs, their_seconds)
            say(
                f"L = {sites}, {kind:10}",
                f"opspread {1e9 * mine / work:.3f}",
                f"qsim {1e9 * theirs / work:.3f} (fusion {fusion})",
                f"ratio {theirs / mine:.1f}",
                f"share of the peak {multiplications * peak() * work / mine:.0%}",
            )
    say(f"peak {2e-9 / peak():.0f} GFLOP/s")


def blocks() -> None:
    """Nanoseconds for one conserving gate on one amplitude at L = 20, by the bits of a block and of a tile."""
    gates = gates_of("conserving", 20, 96)
    work = sum(len(gate.sites) == 2 for gate in gates) * 2**20
    for block_bits, tile_bits in [(14, 12), (15, 12), (16, 10), (16, 11), (16, 12), (16, 13), (17, 12), (18, 12)]:
        seconds, _ = timed(functools.partial(ours, gates, 20, block_bits=block_bits, tile_bits=tile_bits), repeats=5)
        say(block_bits, tile_bits, f"{1e9 * seconds / work:.3f}")


if __name__ == "__main__":
    main(against_qsim, blocks)
