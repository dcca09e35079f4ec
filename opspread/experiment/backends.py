"""What the user gave as `backend`, resolved once to one of four kinds.

Aer and IBM's client are slow to import, so each kind imports them only when it needs them.
"""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from qiskit.providers import BackendV2

from opspread.base.errors import InputError, choose, shown, warn
from opspread.base.limits import MAX_BOND, whole
from opspread.circuits.backends.ibm import Account
from opspread.circuits.backends.simulator import Simulator
from opspread.circuits.noise.pauli import PauliNoise

_SIMULATORS = ("aer", "aer_mps", "stim")
_SUGGESTED_DEVICES = ("fake_berlin", "fake_boston", "ibm_berlin", "ibm_boston")


class BackendOptions(NamedTuple):
    """The arguments of `run` that only some backends take. None stands for one that was not given."""

    noise: Any = None
    max_bond: int | None = None
    twirl: bool | None = None
    decouple: bool | None = None

    @property
    def twirls(self) -> bool:
        return self.twirl is not False

    @property
    def decouples(self) -> bool:
        return self.decouple is not False


class Device(NamedTuple):
    """A device whose calibration is at hand."""

    backend: Any  # Qiskit's object for it
    account: Account | None  # A fake device has none, and nothing can be sent to it.


@dataclass(frozen=True)
class Backend:
    name: str
    handle: Any = None  # Qiskit's object, if the user gave one and not a name

    def check(self, options: BackendOptions) -> None:
        """Refuse the options that this backend would ignore."""
        if options.noise is not None and not self._takes_noise(options.noise):
            raise InputError(
                'noise must be a PauliNoise with backend="stim", or an Aer NoiseModel with backend="aer"; '
                f"not {shown(options.noise)} on {self.name}."
            )
        if options.max_bond is not None and not self._takes_max_bond():
            raise InputError('max_bond is for backend="aer_mps". For the reference, pass reference=MPS(max_bond=...).')
        if not isinstance(self, FakeDevice | IBMDevice):
            for name, value in (("twirl", options.twirl), ("decouple", options.decouple)):
                if value is not None:
                    raise InputError(f"{name} is for IBM devices and their fakes, not for {self.name}.")

    def simulator(self, options: BackendOptions) -> Simulator:
        """What takes the shots at once, with options that have passed `check`."""
        raise InputError(f"{self.name} is a real device, and not a simulator. Use `run` or `submit`.")

    def connect(self) -> Device:
        """The device on which a run is placed and priced."""
        raise InputError(f"A dry run needs an IBM device or a fake one, such as fake_berlin, not {self.name!r}.")

    def _takes_noise(self, noise: Any) -> bool:
        return False

    def _takes_max_bond(self) -> bool:
        return False


class NamedSimulator(Backend):
    def simulator(self, options: BackendOptions) -> Simulator:
        from opspread.circuits.backends.aer import MatrixProduct, Statevector
        from opspread.circuits.backends.noisy import NoisySimulator
        from opspread.circuits.backends.stim import Stim

        if self.name == "stim":
            return Stim(options.noise)
        if self.name == "aer_mps":
            max_bond = None if options.max_bond is None else whole("max_bond", options.max_bond, 1, MAX_BOND)
            return MatrixProduct(max_bond)
        if options.noise is not None:
            return NoisySimulator(options.noise)
        return Statevector()

    def _takes_noise(self, noise: Any) -> bool:
        from qiskit_aer.noise import NoiseModel

        if self.name == "stim":
            return isinstance(noise, PauliNoise)
        return self.name == "aer" and isinstance(noise, NoiseModel)

    def _takes_max_bond(self) -> bool:
        return self.name == "aer_mps"


class UsersBackend(Backend):
    """Any Qiskit backend that is not a device of IBM's or a fake of one."""

    def simulator(self, options: BackendOptions) -> Simulator:
        from opspread.circuits.backends.qiskit_backend import QiskitBackend

        return QiskitBackend(self.handle)


class FakeDevice(Backend):
    def simulator(self, options: BackendOptions) -> Simulator:
        from opspread.circuits.backends.rehearsal import Rehearsal

        if self.handle is not None and getattr(self.handle.options, "noise_model", None) is not None:
            warn(
                f"A rehearsal takes its noise from the calibration of {self.name}, and ignores its "
                "noise_model option. Pass that model as noise=, with no backend."
            )
        return Rehearsal(self.connect().backend, twirl=options.twirls, decouple=options.decouples)

    def connect(self) -> Device:
        from opspread.circuits.backends.rehearsal import fake_device

        backend = fake_device(self.name) if self.handle is None else self.handle
        return Device(backend, account=None)


class IBMDevice(Backend):
    def connect(self) -> Device:
        if self.handle is None:
            account = Account(spending=True)
            return Device(account.device(self.name), account)
        account = Account(self.handle.service)
        return Device(account.loaded(self.handle), account)


def resolve_backend(backend: object) -> Backend:
    """The backend that a name or one of Qiskit's objects stands for. Nothing is loaded, and IBM is not called."""
    if isinstance(backend, BackendV2):
        return _resolve_object(backend)
    name = str(backend).strip().lower().replace("-", "_")
    if re.fullmatch(r"ibm_\w+", name):
        return IBMDevice(name)
    if re.fullmatch(r"fake_\w+", name):
        return FakeDevice(name)
    return NamedSimulator(choose("backend", backend, (*_SIMULATORS, *_SUGGESTED_DEVICES)))


def _resolve_object(backend: Any) -> Backend:
    """IBM's client is optional, so its classes are recognised without importing it."""
    if any(kind.__name__ == "IBMBackend" for kind in type(backend).__mro__):
        return IBMDevice(backend.name, backend)
    if hasattr(backend, "conf_filename"):
        return FakeDevice(backend.name, backend)
    return UsersBackend(backend.name, backend)


def simulator_name(name: object) -> str:
    """The backend of a study, which must answer at once and be known by its name alone."""
    backend = resolve_backend(str(name))
    if isinstance(backend, IBMDevice):
        raise InputError(
            f"A sweep takes shots on simulators only, not on {backend.name}. Submit each chain with `run`."
        )
    return backend.name
