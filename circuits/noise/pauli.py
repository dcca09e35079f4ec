"""The noise that stim simulates."""

from dataclasses import dataclass, fields

from opspread.base.limits import real


@dataclass(frozen=True, kw_only=True)
class PauliNoise:
    """Random Pauli errors after every gate, and misread bits, for `run` with `backend="stim"`.

    A run with such noise is mitigated by default.

    Args:
        one_qubit: The chance of an error after a one-qubit gate. X, Y and Z are equally likely.
        two_qubit: The chance of an error after a two-qubit gate. The 15 Pauli strings on its qubits are equally likely.
        readout: The chance that a bit is misread.

    Raises:
        InputError: If a chance is not a number from 0 to 0.5.

    Examples:
        A CX turns X1 into X1 X2, whose mass is 2. Noise shifts the measured mass, and mitigation undoes that.

        >>> import opspread
        >>> from qiskit import QuantumCircuit
        >>> period = QuantumCircuit(2)
        >>> _ = period.cx(0, 1)
        >>> noise = opspread.PauliNoise(two_qubit=0.01, readout=0.02)
        >>> result = opspread.run(period, [1], "X1", backend="stim", noise=noise, seed=1)
        >>> round(result.raw_mass.item(), 2), round(result.mass.item(), 2)
        (1.95, 2.0)
    """

    one_qubit: float = 0.0
    two_qubit: float = 0.0
    readout: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            vars(self)[field.name] = real(field.name, getattr(self, field.name), 0, 0.5)
