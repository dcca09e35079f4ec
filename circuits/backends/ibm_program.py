"""Turning pubs into the program that IBM's client uploads, with less work than the client's own way takes.

To twirl a circuit, the client builds a graph with a node for every gate, which takes seconds and megabytes. It does
so anew for each pub, though a run has only a few different circuits. So each circuit is prepared once here, and with
fewer gates. The circuits that run are the same.

That takes parts of the client that are not public, and it sets the private attribute by which results are decoded.
So it is done only with the releases that it was tested on. With any other, the client's public `Sampler` does the work.
"""

import copy
import math
from collections import Counter, defaultdict
from functools import cache
from importlib.metadata import version
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Qubit
from qiskit.circuit.library import get_standard_gate_name_mapping

from opspread.base.arrays import Floats
from opspread.base.memory import collector_paused

TESTED_RELEASES = {"qiskit-ibm-runtime": ("0.52.1",), "samplomatic": ("0.21.0",)}
"""`tests/experiment/hardware/test_spending.py` compares the two ways, on the releases in `constraints.txt`."""

_installed = cache(version)
_STANDARD = get_standard_gate_name_mapping()
_ROUNDING = 1e-14

_Rotation = tuple[str, list[Any]]
"""The name of a one-qubit gate, and its angles."""


def is_tested_client() -> bool:
    return all(_installed(package) in releases for package, releases in TESTED_RELEASES.items())


def merged(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with fewer one-qubit gates before each two-qubit gate. Twirling absorbs these, native or not.

    An RZ passes through a CZ, and is added to the one that follows.
    """
    result = circuit.copy_empty_like()
    items = list(circuit.data)
    pairs_left = Counter(qubit for item in items if _is_pair_gate(item) for qubit in item.qubits)
    runs: dict[Qubit, list[_Rotation]] = defaultdict(list)
    passing: dict[Qubit, list[_Rotation]] = {}  # the RZ, if any, that is on its way to a qubit's next two-qubit gate
    for item in items:
        if len(item.qubits) == 1 and item.is_standard_gate():
            runs[item.qubits[0]].append((item.name, item.params))
            continue
        for qubit in item.qubits:
            run = runs.pop(qubit, [])
            if item.is_standard_gate():
                run = _with_rx(passing.pop(qubit, []) + run)
                pairs_left[qubit] -= 1
                if item.name == "cz" and pairs_left[qubit] and run and run[-1][0] == "rz":
                    passing[qubit] = [run.pop()]
            elif run:
                run = passing.pop(qubit, []) + run
            _append(result, run, qubit)
        result._append(item)
    for qubit, run in runs.items():
        _append(result, run, qubit)
    return result


def _is_pair_gate(item: CircuitInstruction) -> bool:
    return len(item.qubits) == 2 and item.is_standard_gate()


def _append(circuit: QuantumCircuit, run: list[_Rotation], qubit: Qubit) -> None:
    for name, angles in run:
        circuit._append(CircuitInstruction(_STANDARD[name].base_class(*angles), [qubit]))


def _with_rx(run: list[_Rotation]) -> list[_Rotation]:
    """SX RZ(a) SX becomes RZ(-π/2) RX(a - π) RZ(-π/2), and neighbouring RZ are added up.

    U gates would be fewer still, but the client then sends wrong circuits: it merges the nodes of parallel gates by
    name, and keeps the angles only of RX and RZ.
    """
    gates: list[_Rotation] = []

    def turn(angle: Any) -> None:
        if gates and gates[-1][0] == "rz":
            _, [earlier] = gates.pop()
            angle = earlier + angle
        gates.append(("rz", [angle]))

    for name, angles in run:
        if name == "rz":
            turn(*angles)
        elif name == "sx" and [earlier for earlier, _ in gates[-2:]] == ["sx", "rz"]:
            (_, [angle]), _ = gates.pop(), gates.pop()
            turn(-math.pi / 2)
            gates += [("rx", [angle - math.pi]), ("rz", [-math.pi / 2])]
        else:
            gates.append((name, angles))
    return [(name, angles) for name, angles in gates if not (name == "rz" and _is_whole_turn(*angles))]


def _is_whole_turn(angle: Any) -> bool:
    return isinstance(angle, float) and abs(math.remainder(angle, 2 * math.pi)) < _ROUNDING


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
