"""What the user gave as `backend`, resolved once to one of five kinds.

Aer and IBM's client are slow to import, so each kind imports them only when it needs them.
"""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from qiskit.providers import BackendV2

from opspread.base.errors import InputError, choose, shown, warn
from opspread.base.limits import MAX_BOND, MAX_SEED, real, whole
from opspread.circuits.backends.ibm import Account
from opspread.circuits.backends.simulator import Simulator
from opspread.circuits.copies.packing import Copies, Packing, pack
from opspread.circuits.noise.excess import Excess
from opspread.circuits.noise.pauli import PauliNoise
from opspread.circuits.template import Template

_SIMULATORS = ("aer", "aer_mps", "stim")
_SUGGESTED_DEVICES = ("fake_kingston", "fake_fez", "fake_marrakesh", "ibm_kingston", "ibm_fez", "ibm_marrakesh")

# Our policy for the largest values of a rehearsal, which lie far beyond those of any device.
_MOST_NOISE_SCALE = 100
_MOST_SCATTER = 3


@dataclass(eq=False)
class Rehearsal:
    """A simulated device that is noisier than its calibration reports, as a `backend` for `run`.

    The circuits are placed and the shots analysed by the reported calibration, as they would be on the real device.
    A dry run on it forecasts the error bars under `noise_scale`. A rehearsal never submits a job. It needs the `ibm`
    extra.

    Args:
        device: A fake device such as `"fake_kingston"`, or a real one such as `"ibm_kingston"`, by its name or as
            Qiskit's object. A real one needs an account, through which each run reads today's calibration.
        noise_scale: The mean of the real rate of errors over the reported one, for gates, idling and readout alike.
        scatter: The standard deviation of the logarithm of that ratio. Each coupler has a ratio of its own, and so have
            the gates, the idling and the readout of each qubit.
        seed: The seed of the scatter, which a result records as `scatter_seed`. By default a rehearsal takes the seed
            of its first run and keeps it, so that all its runs are on one device.

    Raises:
        InputError: If `device` is not one of IBM's devices or their fakes, or if a number is not valid.

    Examples:
        >>> import opspread
        >>> device = opspread.Rehearsal("fake_manila", noise_scale=1.5, scatter=0.5)
        >>> result = opspread.run(opspread.XXZ([0.9, -0.4]), [1], backend=device, dt=0.5, seed=1)
        >>> result.attrs["scatter_seed"], result.agrees.item()
        (1, True)
    """

    device: Any
    _: KW_ONLY
    noise_scale: float = 1.0
    scatter: float = 0.0
    seed: int | None = None

    def __post_init__(self) -> None:
        device = resolve_backend(self.device)
        if type(device) not in (FakeDevice, IBMDevice):
            given = "another rehearsal" if isinstance(device, RehearsedDevice) else repr(device.name)
            raise InputError(f"A rehearsal needs an IBM device or a fake one, such as fake_kingston, not {given}.")
        self.noise_scale = real("noise_scale", self.noise_scale, 0, _MOST_NOISE_SCALE)
        self.scatter = real("scatter", self.scatter, 0, _MOST_SCATTER)
        if self.seed is not None:
            self.seed = whole("seed", self.seed, 0, MAX_SEED)


class BackendOptions(NamedTuple):
    """The arguments of `run` that only some backends take. None stands for one that was not given."""

    noise: Any = None
    max_bond: int | None = None
    twirl: bool | None = None
    decouple: bool | None = None
    seed: int = 0  # of the run, for a rehearsal that has none of its own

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
    noise_scale: float = (
        1.0  # of a rehearsal. Only what a dry run forecasts may depend on it, and nothing that it plans.
    )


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

    def check_budget(self, qpu_seconds: float | None) -> None:
        """Refuse a budget of QPU time, unless that can be priced here."""
        if qpu_seconds is not None and not isinstance(self, FakeDevice | IBMDevice):
            raise InputError(
                f"qpu_seconds is for IBM devices and their fakes, and {self.name} takes no QPU time. "
                "Give shots, or a backend such as fake_kingston."
            )

    def simulator(self, options: BackendOptions) -> Simulator:
        """What takes the shots at once, with options that have passed `check`."""
        raise InputError(f"{self.name} is a real device, and not a simulator. Use `run` or `submit`.")

    def connect(self) -> Device:
        """The device on which a run is placed and priced."""
        raise InputError(f"A dry run needs an IBM device or a fake one, such as fake_kingston, not {self.name!r}.")

    @cached_property
    def device(self) -> Device:
        """The answer of `connect`, so that one run sees one calibration."""
        return self.connect()

    def pack(self, templates: Sequence[Template], wanted: Copies) -> Packing:
        """Lay out copies of these circuits on the device."""
        return pack(templates, self.device.backend.target, wanted, self.name)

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
        return self._simulate(options, excess=None)

    def _simulate(self, options: BackendOptions, excess: Excess | None) -> Simulator:
        from opspread.circuits.backends.rehearsal import DeviceSimulator

        if self.handle is not None and getattr(self.handle.options, "noise_model", None) is not None:
            warn(
                f"A rehearsal takes its noise from the calibration of {self.name}, and ignores its "
                "noise_model option. Pass that model as noise=, with no backend."
            )
        device = self.connect().backend
        return DeviceSimulator(device, twirl=options.twirls, decouple=options.decouples, excess=excess, name=self.name)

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


@dataclass(frozen=True)
class RehearsedDevice(FakeDevice):
    """A `Rehearsal`. It counts as a fake also where its calibration is that of a real device."""

    rehearsal: Rehearsal = field(kw_only=True)

    def simulator(self, options: BackendOptions) -> Simulator:
        rehearsal = self.rehearsal
        if rehearsal.seed is None:
            rehearsal.seed = options.seed
        return self._simulate(options, Excess(rehearsal.noise_scale, rehearsal.scatter, rehearsal.seed))

    def connect(self) -> Device:
        device = resolve_backend(self.rehearsal.device).connect()
        return Device(device.backend, account=None, noise_scale=self.rehearsal.noise_scale)


def resolve_backend(backend: object) -> Backend:
    """The backend that a name or an object stands for. Nothing is loaded, and IBM is not called."""
    if isinstance(backend, Rehearsal):
        return _resolve_rehearsal(backend)
    if isinstance(backend, BackendV2):
        return _resolve_object(backend)
    name = str(backend).strip().lower().replace("-", "_")
    if re.fullmatch(r"ibm_\w+", name):
        return IBMDevice(name)
    if re.fullmatch(r"fake_\w+", name):
        return FakeDevice(name)
    return NamedSimulator(choose("backend", backend, (*_SIMULATORS, *_SUGGESTED_DEVICES)))


def _resolve_rehearsal(rehearsal: Rehearsal) -> Backend:
    """The name keeps a result from passing for one of the real device."""
    replace(rehearsal)  # This checks again the values that may have been set since.
    device = resolve_backend(rehearsal.device)
    name = f"rehearsal of {device.name}" if isinstance(device, IBMDevice) else device.name
    return RehearsedDevice(name, device.handle, rehearsal=rehearsal)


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
