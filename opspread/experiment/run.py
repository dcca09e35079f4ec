"""`run`: one experiment from the model to the verdict."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from opspread.base.errors import InputError, shown, warn
from opspread.base.limits import MAX_BOND, whole
from opspread.base.progress import progress_bar
from opspread.base.text import PathLike
from opspread.circuits.backends.simulator import Simulator
from opspread.circuits.backends.stim import PauliNoise, Stim
from opspread.circuits.choi import Kind
from opspread.experiment.evaluation import Evaluation, Shots, check_reference, evaluate
from opspread.experiment.hardware.fetch import fetch
from opspread.experiment.hardware.submit import is_ibm, submit
from opspread.experiment.protocol import Design, Protocol, backend_name
from opspread.experiment.run_folder import output_folder, save, shots_dataset
from opspread.model.operators import Operator
from opspread.model.problem import Model, Problem, pose
from opspread.model.times import Times
from opspread.reference.methods import MPS

if TYPE_CHECKING:
    import xarray as xr


def run(
    model: Model,
    times: Times,
    operator: "Operator | None" = None,
    *,
    backend: Any = "aer",
    shots: int = Protocol.shots,
    dt: float = Protocol.dt,
    order: int = Protocol.order,
    layers: int = Protocol.layers,
    seed: int | None = None,
    mitigate: bool | None = None,
    noise: PauliNoise | None = None,
    max_bond: int | None = None,
    reference: MPS | bool = True,
    out: PathLike | None = None,
    overwrite: bool = False,
    yes: bool = False,
    progress: bool = True,
) -> "xr.Dataset":
    """Measure O(t) with circuits, and compare the shots with the exact answer under the same gates.

    model, times, operator: as for `solve`.
    backend: "aer", "aer_mps", "stim", a fake device such as "fake_berlin", "ibm_...", or a Qiskit backend.
    shots, layers: for each time, the shots in all, and the random layers that share them.
    dt, order: the largest Trotter step, and the order of the splitting.
    mitigate: whether to calibrate and divide out the noise; by default wherever there is noise.
    noise: for stim. max_bond: for aer_mps.
    reference: False skips the comparison; `MPS(max_bond=...)` sets it up, whatever it then costs.
    out: a folder for the shots, the result and a figure; one that holds a result needs `overwrite`.
    yes: spend QPU time without asking. For the other hardware options, see `submit`.
    """
    check_reference(reference)
    if noise is not None and not (isinstance(noise, PauliNoise) and _named(backend) == "stim"):
        raise InputError(f'noise must be a PauliNoise, with backend="stim"; not {shown(noise)} on {shown(backend)}.')
    if max_bond is not None and _named(backend) != "aer_mps":
        raise InputError('max_bond is for backend="aer_mps". For the reference, pass reference=MPS(max_bond=...).')
    protocol = Protocol(shots=shots, dt=dt, order=order, layers=layers, seed=seed, mitigate=mitigate)
    if is_ibm(backend):
        submit(model, times, operator, backend=backend, **vars(protocol), out=out, yes=yes)
        assert out is not None  # `submit` refuses a run without a folder.
        fetched = fetch(out, wait=True, reference=reference, backend=backend, progress=progress)
        assert fetched is not None  # With wait=True, `fetch` always gives a result.
        return fetched
    folder = None if out is None else output_folder(out, overwrite=overwrite)
    simulation = Simulation(pose(model, times, operator), protocol, _simulator(backend, noise, max_bond))
    measured = simulation.measure(progress=progress)
    settings = simulation.design.settings() | {"backend": simulation.simulator.name, **simulation.simulator.settings()}
    result = simulation.evaluate(measured, reference=reference, progress=progress).dataset(settings)
    if folder:
        save(folder, result, shots_dataset(simulation.design, measured), overwrite=overwrite)
    return result


def _named(backend: Any) -> str | None:
    return backend_name(backend) if isinstance(backend, str) else None


def _simulator(backend: Any, noise: PauliNoise | None = None, max_bond: int | None = None) -> Simulator:
    from qiskit.providers import BackendV2

    from opspread.circuits.backends.aer import MatrixProduct, QiskitBackend, Statevector
    from opspread.circuits.backends.rehearsal import Rehearsal, fake_device

    if isinstance(backend, BackendV2):
        return Rehearsal(backend) if hasattr(backend, "conf_filename") else QiskitBackend(backend)
    name = backend_name(backend)
    if name == "aer_mps":
        return MatrixProduct(None if max_bond is None else whole("max_bond", max_bond, 1, MAX_BOND))
    return Stim(noise) if name == "stim" else Statevector() if name == "aer" else Rehearsal(fake_device(name))


class Simulation:
    """An experiment on a simulator. A circuit that the simulator cannot run is refused on construction."""

    def __init__(self, problem: Problem, protocol: Protocol, simulator: Simulator) -> None:
        self.design, self.simulator = Design.draw(problem, protocol), simulator
        self.memory = max(simulator.memory(choi) for choi in sorted(self.design.chois, key=lambda choi: -choi.size))
        self._discarded: list[float] = []

    @classmethod
    def from_settings(cls, problem: Problem, settings: dict[str, Any], seed: int) -> Self:
        protocol = Protocol(seed=seed, **{name: value for name, value in settings.items() if name != "backend"})
        return cls(problem, protocol, _simulator(settings["backend"]))

    def measure(self, *, progress: bool) -> dict[int, Shots]:
        design, protocol, simulator = self.design, self.design.protocol, self.simulator
        calibrate = simulator.noisy if protocol.mitigate is None else protocol.mitigate
        measured = {}
        with progress_bar("Shots", len(design.chois), show=progress) as report:
            for index, (choi, layers) in enumerate(zip(design.chois, design.layers, strict=True)):
                kinds = [Kind(calibration) for calibration in (False, True)[: 1 + calibrate]]
                readings = simulator.sample(
                    choi, layers, protocol.shots_by_layer(), protocol.rng("shots", index), kinds
                )
                measured[index] = Shots(*(design.snapshots(index, each) for each in readings))
                if simulator.discarded is not None:
                    self._discarded.append(simulator.discarded)
                report(index + 1)
        return measured

    def evaluate(self, measured: dict[int, Shots], *, reference: MPS | bool = True, progress: bool) -> Evaluation:
        simulator = self.simulator
        result = evaluate(self.design, measured, noisy=simulator.noisy, reference=reference, progress=progress)
        if not self._discarded:
            return result
        if (most := max(self._discarded)) > 1e-9:
            warn(f"{simulator.name} discarded a weight of {most:.2g}, so its shots are not exact. Raise max_bond.")
        return result._replace(measurement=replace(result.measurement, discarded_weight=np.array(self._discarded)))
