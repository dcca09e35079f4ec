"""Turning pubs into the program that IBM's client uploads, with less work than the client's own way takes.

To twirl a circuit, the client builds a graph with a node for every gate, which takes seconds and megabytes. It does
so anew for each pub, though a run has only a few different circuits. So each circuit is prepared once here, and with
fewer gates. The circuits that run are the same.

That takes parts of the client that are not public, and it sets the private attribute by which results are decoded.
So it is done only with the releases that it was tested on. With any other, the client's public `Sampler` does the work.
"""

import copy
import math
from collections import defaultdict
from functools import cache
from importlib.metadata import version
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate, Qubit
from qiskit.circuit.library import RXGate, RZGate

from opspread.base.arrays import Floats
from opspread.base.memory import collector_paused

TESTED_RELEASES = {"qiskit-ibm-runtime": ("0.52.1",), "samplomatic": ("0.21.0",)}
"""`tests/experiment/hardware/test_spending.py` compares the two ways, on the releases in `constraints.txt`."""

_installed = cache(version)


def is_tested_client() -> bool:
    return all(_installed(package) in releases for package, releases in TESTED_RELEASES.items())


def merged(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with fewer one-qubit gates before each two-qubit gate. Twirling absorbs these, native or not."""
    result = circuit.copy_empty_like()
    runs: dict[Qubit, list[Gate]] = defaultdict(list)
    for item in circuit.data:
        if len(item.qubits) == 1 and item.is_standard_gate():
            runs[item.qubits[0]].append(item.operation)
            continue
        for qubit in item.qubits:
            run = runs.pop(qubit, [])
            for gate in _with_rx(run) if item.is_standard_gate() else run:
                result._append(CircuitInstruction(gate, [qubit]))
        result._append(item)
    for qubit, run in runs.items():
        for gate in run:
            result._append(CircuitInstruction(gate, [qubit]))
    return result


def _with_rx(run: list[Gate]) -> list[Gate]:
    """SX RZ(a) SX becomes RZ(-π/2) RX(a - π) RZ(-π/2), and neighbouring RZ are added up.

    U gates would be fewer still, but the client then sends wrong circuits: it merges the nodes of parallel gates by
    name, and keeps the angles only of RX and RZ.
    """
    gates: list[Gate] = []

    def turn(angle: Any) -> None:
        gates.append(RZGate(gates.pop().params[0] + angle if gates and gates[-1].name == "rz" else angle))

    for gate in run:
        if gate.name == "rz":
            turn(gate.params[0])
        elif [each.name for each in (*gates[-2:], gate)] == ["sx", "rz", "sx"]:
            [angle], _ = gates.pop().params, gates.pop()
            turn(-math.pi / 2)
            gates += [RXGate(angle - math.pi), RZGate(-math.pi / 2)]
        else:
            gates.append(gate)
    return gates


class Programs:
    """The twirled programs of one run, whose jobs share their circuits and all options that shape them."""

    def __init__(self) -> None:
        self._prepared: dict[int, tuple[QuantumCircuit, Any]] = {}

    def of(self, sampler: Any, pubs: list[tuple[QuantumCircuit, Floats]], shots: int) -> tuple[Any, Any] | None:
        """The program and the options that `sampler.run` would hand to the client's `Executor`.

        The answer is None where `sampler.run` itself has to prepare them.
        """
        if not is_tested_client():
            return None
        with collector_paused():
            program, options = self._assembled(sampler, pubs, shots)
        absorbed = all("rx" not in item.circuit.count_ops() for item in program.items)
        return (program, options) if absorbed else None

    def _assembled(self, sampler: Any, pubs: list[tuple[QuantumCircuit, Floats]], shots: int) -> tuple[Any, Any]:
        from qiskit_ibm_runtime.executor_sampler.prepare import prepare
        from qiskit_ibm_runtime.options_models.converters import sampler_option_to_executor_options

        items = []
        for circuit, values in pubs:
            if id(circuit) not in self._prepared:
                program, _ = prepare([(merged(circuit), values[:1])], sampler.options, shots, backend=sampler.backend())
                self._prepared[id(circuit)] = circuit, program  # Holding the circuit keeps its id unique.
            program = self._prepared[id(circuit)][1]
            [item] = program.items
            arguments, shape = {"parameter_values": values}, (item.shape[0], len(values))
            items.append(type(item)(item.circuit, item.samplex, samplex_arguments=arguments, shape=shape))
        options, data = sampler.finalize_options(), copy.deepcopy(program.passthrough_data)
        data["post_processor"] |= {"circuits_metadata": [{}] * len(pubs), "options": options.model_dump()}
        whole = type(program)(program.shots, items, passthrough_data=data, meas_level=program.meas_level)
        whole._semantic_role = "sampler_v2"  # By this the client knows how to decode the result.
        return whole, sampler_option_to_executor_options(options)
