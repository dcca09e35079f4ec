"""The seconds and bytes that the solvers estimate, against measured ones: python benchmarks/costs.py

The choice of a method rests on these estimates. The bytes are the peak of what NumPy allocates, which leaves out the
work space of compiled code. Those of the MPS are for bonds that all fill up.
"""

from common import main, say, timed  # isort: skip
import tracemalloc

import numpy as np
from qiskit import QuantumCircuit

from opspread import ED, MPS, XXZ
from opspread.model.problem import pose
from opspread.reference.checkpoint import Checkpoint
from opspread.reference.selection import solver_for

TIMES = [5, 10]


def compare(label, chain, method, extras=""):
    problem = pose(chain, TIMES, None)

    def fresh_solver():
        return solver_for(problem, method, frozenset(extras.split()))

    def work():
        fresh_solver().solve(Checkpoint(), progress=False)

    seconds, _ = timed(work, repeats=2)  # The first run may compile.
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    solver = fresh_solver()
    say(
        f"{label:32}",
        f"seconds: estimated {solver.seconds:5.2f}, measured {seconds:5.2f}",
        f"MB: estimated {solver.memory / 1e6:6.1f}, measured {peak / 1e6:6.1f}",
    )


def kicked(sites):
    circuit = QuantumCircuit(sites)
    for site, angle in enumerate(np.linspace(0.3, 1.2, sites)):
        circuit.rx(angle, site)
    for site in range(sites - 1):
        circuit.rzz(0.9, site, site + 1)
    return circuit


def whole():
    """Diagonalisation of a whole chain, with and without sectors of total Z."""
    for sites in (11, 12):
        compare(f"L = {sites}", XXZ.random(sites, 3, seed=1), ED())
    compare("L = 10, transverse field", XXZ.random(10, 3, transverse=0.5, seed=1), ED())
    compare("L = 10, entropy and magic", XXZ.random(10, 3, seed=1), ED(), "entropy magic")
    compare("L = 9, circuit", kicked(9), ED())


def windows():
    """A window on 20 sites. The estimate leaves out the three smaller windows from which its error is taken."""
    for size in (11, 12, 13):
        compare(f"{size} sites", XXZ.random(20, 6.5, seed=1), ED(window=size))
    compare("10 sites, transverse field", XXZ.random(20, 6.5, transverse=0.5, seed=1), ED(window=10))
    compare("10 sites, circuit", kicked(20), ED(window=10))


def mps():
    """Each engine at weak disorder, where the bonds fill up."""
    for engine, sites, bond in (("u1", 12, 64), ("u1", 12, 128), ("real", 12, 64), ("quimb", 8, 32)):
        method = MPS(engine=engine, max_bond=bond, dt=0.25, order=2)
        compare(f"{engine}, L = {sites}, bond {bond}", XXZ.random(sites, 1, seed=1), method)


if __name__ == "__main__":
    main(whole, windows, mps)
