"""Which of a device's gates are used, and what is known of them. Nothing unknown counts as perfect."""

from collections.abc import Collection, Iterable
from functools import cache
from itertools import permutations
from typing import Any, TypeGuard

from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping

Qubits = tuple[int, ...]

BROKEN = 0.3  # our policy for the error from which a gate or a readout counts as broken
_STANDARD = {name: gate for name, gate in get_standard_gate_name_mapping().items() if isinstance(gate, Gate)}
_FAMILIES = (("rz", "sx", "x"), ("rz", "sx"), ("u1", "u2", "u3"), ("u",), ("u3",))
_VIRTUAL = ("rz", "u1", "p")  # These only shift the phase of later pulses.
_SAME_PULSES = {"sx": "u2", "x": "u3"}

# Our policy for what to assume where a device reports nothing of the kind. Durations and lifetimes are in seconds.
_ASSUMED = {
    "error": {"single": 1e-3, "entangler": 1e-2, "measure": 3e-2},
    "duration": {"single": 6e-8, "entangler": 6e-7, "measure": 5e-6},
}
_ASSUMED_LIFETIME = 1e-4


def standard_gates(names: Iterable[str], qubits: int) -> list[str]:
    return sorted(name for name in names if name in _STANDARD and name != "id" and _STANDARD[name].num_qubits == qubits)


def has_couplers(target: Any) -> bool:
    """Whether a target ties its two-qubit gates to certain pairs."""
    names = standard_gates(target.operation_names, 2)
    return bool(names) and all(None not in target[name] for name in names)


class Calibration:
    """A value that is missing is taken to be the worst that a working gate or a qubit of the device reports.

    Gates with a free angle are left aside where there are fixed ones: only fixed ones can be twirled and folded.
    """

    def __init__(self, target: Any) -> None:
        self.target = target
        singles, pairs = (standard_gates(target.operation_names, qubits) for qubits in (1, 2))
        self.singles = [*next((names for names in _FAMILIES if set(names) <= set(singles)), singles), "measure"]
        self.entanglers = [name for name in pairs if not _STANDARD[name].params] or pairs
        self.places, self._known = cache(self._find_places), cache(self._find_known)

    def value(self, name: str, qubits: Qubits, what: str) -> float:
        """The "error" or the "duration" of a gate or a measurement, or the "t1" or "t2" of the name "qubit"."""
        name = self._on_device(name)
        known = self._known(name, what)
        if qubits in known or name in (*_VIRTUAL, "barrier"):
            return known.get(qubits, 0.0)
        if name == "qubit":
            return min(known.values(), default=_ASSUMED_LIFETIME)
        errors = self._known(name, "error")
        worst = max((value for where, value in known.items() if errors.get(where, 0) < BROKEN), default=0)
        kind_of_gate = "single" if len(qubits) == 1 else "entangler"
        return worst or _ASSUMED[what]["measure" if name == "measure" else kind_of_gate]

    def reset_seconds(self, qubit: int) -> float:
        """A reset whose duration is not reported is taken to be a readout, followed by an X."""
        if self.is_reported("reset", (qubit,), "duration"):
            return self.value("reset", (qubit,), "duration")
        return self.value("measure", (qubit,), "duration") + self.value("x", (qubit,), "duration")

    def is_reported(self, name: str, qubits: Qubits, what: str) -> bool:
        return name in (*_VIRTUAL, "barrier") or qubits in self._known(self._on_device(name), what)

    def works(self, name: str, qubits: Qubits, *, uncalibrated: bool) -> bool:
        """Unless `uncalibrated`, a gate fails too if it or a qubit lacks a value that others of its kind have."""
        if qubits not in self.places(name) or self.value(name, qubits, "error") >= BROKEN:
            return False
        needed = [(qubits, self._known(name, what)) for what in ("error", "duration")]
        needed += [((qubit,), self._known("qubit", what)) for qubit in qubits for what in ("t1", "t2")]
        return uncalibrated or all(where in known or not known for where, known in needed)

    def _on_device(self, name: str) -> str:
        """Twirling and decoupling add SX and X, which older devices know by other names."""
        return name if name in self.singles or _SAME_PULSES.get(name) not in self.singles else _SAME_PULSES[name]

    def _find_places(self, name: str) -> Collection[Qubits]:
        if name not in self.target.operation_names:
            return ()
        if None in self.target[name]:
            size = self.target.operation_from_name(name).num_qubits
            return dict.fromkeys(permutations(range(self.target.num_qubits), size))
        return self.target[name]

    def _find_known(self, name: str, what: str) -> dict[Qubits, float]:
        listed: dict[Qubits, Any]
        if name == "qubit":
            listed = {(qubit,): each for qubit, each in enumerate(self.target.qubit_properties or ())}
        else:
            listed = {
                qubits: self.target[name].get(qubits, self.target[name].get(None)) for qubits in self.places(name)
            }
        values = {qubits: getattr(each, what, None) for qubits, each in listed.items()}
        return {qubits: value for qubits, value in values.items() if is_known(value) and (value or name != "qubit")}


def is_known(value: float | None) -> TypeGuard[float]:
    return value is not None and value >= 0  # NaN is not
