"""`run`: one experiment from the model to the verdict."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from opspread.base.limits import flag
from opspread.base.text import PathLike
from opspread.circuits.copies.packing import as_copies
from opspread.circuits.noise.pauli import PauliNoise
from opspread.experiment.backends import BackendOptions, IBMDevice, resolve_backend
from opspread.experiment.design import Design
from opspread.experiment.evaluation import as_reference
from opspread.experiment.hardware.fetch import fetch_run
from opspread.experiment.hardware.submit import SubmitOptions, as_dry_run, submit_design
from opspread.experiment.run_folder import output_folder, save
from opspread.experiment.sampling import Sampling, as_protocol
from opspread.experiment.simulation import Simulation, pricing
from opspread.experiment.streams import describe_backend
from opspread.model.chains import as_seed
from opspread.model.ensemble import Models, pose_all
from opspread.model.geometry import warn_unless_open_chain
from opspread.model.operators import Operator
from opspread.model.times import Times
from opspread.reference.for_runs import check_reference
from opspread.reference.methods import Method

if TYPE_CHECKING:
    import xarray as xr
    from qiskit_aer.noise import NoiseModel


def run(
    model: Models,
    times: Times,
    operator: "Operator | None" = None,
    *,
    backend: Any = "aer",
    protocol: str = "bell",
    copies: int | str = 1,
    shots: int | Sequence[int] | None = None,
    qpu_seconds: float | None = None,
    dt: float = Sampling.dt,
    order: int = Sampling.order,
    layers: int | None = None,
    seed: int | None = None,
    mitigate: bool | str | None = None,
    noise: "PauliNoise | NoiseModel | None" = None,
    max_bond: int | None = None,
    twirl: bool | None = None,
    decouple: bool | None = None,
    reference: Method | bool = True,
    out: PathLike | None = None,
    overwrite: bool = False,
    yes: bool = False,
    dry_run: bool | str = False,
    progress: bool = True,
) -> "xr.Dataset":
    """Measure O(t) with circuits, and compare the shots with the exact answer under the same gates.

    On one of IBM's devices, this shows the cost, asks, submits, and waits for the result. To leave and come back
    later, use `submit` and `fetch`.

    Args:
        model: An `XXZ`, an `LBit`, a Hamiltonian as a `SparsePauliOp`, or one period as a `QuantumCircuit`. For a list
            of models of one size, the result is their average.
        times: A list of times, or a range as text, such as `"0:4:17"`. For a circuit they count its periods.
        operator: O, as text such as `"X2 Y3"` or as a `SparsePauliOp`. The default is Z1, or X1 for an `LBit`.
        backend: `"aer"`, `"aer_mps"`, `"stim"`, a fake device such as `"fake_kingston"`, a real one such as
            `"ibm_kingston"`, a `Rehearsal` of either, or a Qiskit backend.
        protocol: `"bell"` is the paper's readout, with two qubits a site. `"echo"` needs one qubit a site and no
            swaps, but takes only one Pauli string as O, and gives neither the most frequent strings nor the magic.
        copies: How many copies of the circuit share an IBM device or its fake, each with its own chain and layer.
            `"auto"` takes all that fit and help. `shots` then counts executions, and each gives one shot a copy.
        shots: The shots of each time, for all chains together. A list gives one number for each time, as late times
            need more for the same error bar. The default is 20,000.
        qpu_seconds: In place of `shots`, the QPU time to spend on an IBM device, or that a rehearsal stands for. It is
            shared among the times and the kinds of circuit so that the error bars come out small and alike. The
            estimated time never exceeds it, and a rehearsal records that as `attrs["qpu_seconds"]`.
        dt: The largest Trotter step.
        order: The order of the Trotter splitting: 1, 2 or 4.
        layers: The random layers that share the shots of a time. Each chain gets equally many, so this is rounded up.
            The default is 32. For the echo they are its random states, of which there is one for every few shots.
        seed: The seed of the layers and of simulated shots. By default one is drawn, and the result records it.
            The same call repeats its shots, and calls that differ in anything get independent ones.
        mitigate: True also runs a calibration and divides out the noise, which is the default wherever there is noise.
            `"extrapolate"` runs both again with folded gates and removes most of the bias, for twice the executions.
            False does neither.
        noise: A `PauliNoise` for `"stim"`, or an Aer `NoiseModel` for `"aer"`.
        max_bond: The largest bond dimension of `"aer_mps"`. By default there is no limit.
        twirl: Whether to twirl the two-qubit gates on an IBM device or its fake. It is on by default.
        decouple: Whether to decouple idle qubits on an IBM device or its fake. It is on by default.
        reference: False skips the comparison. A method such as `MPS(max_bond=...)`, `ED()`, `ED(window=...)` or
            `Typicality()` chooses its solver, whatever that then costs.
        out: A folder for the shots, the result and a figure. A run on IBM's devices needs one.
        overwrite: Whether to replace a result that `out` already holds. A hardware run is never replaced.
        yes: Whether to spend QPU time without asking.
        dry_run: True takes no shots and writes nothing, and returns what `submit` would: the cost and the error bars
            to expect. It needs an IBM device or a fake one. `"server"` also has IBM check and price the jobs.
        progress: Whether to show progress bars.

    Returns:
        A dataset over `time` with the histograms `p_length` and `p_mass`, their means `length` and `mass`, and other
        observables. Each has its standard error, as in `length_error`. The length, the mass and their histograms also
        have their exact values, as in `reference_length`. After mitigation, `raw_length` and the like hold the values
        before it. `attrs["verdict"]` says whether the shots agree with the reference.

    Raises:
        InputError: If an argument is not valid or does not suit the backend, if the circuits do not fit the backend
            or the memory, or if the question before spending QPU time is not answered with yes.
        BackendError: If the simulator or IBM's service fails.

    Examples:
        >>> import opspread
        >>> chain = opspread.XXZ([0.9, -0.4, 0.2])
        >>> result = opspread.run(chain, [1, 2], shots=4000, seed=1)
        >>> result.reference_length.values.round(2).tolist()
        [1.39, 1.95]
        >>> result.length_error.values.round(2).tolist()
        [0.01, 0.01]
        >>> result.attrs["verdict"]
        'The shots agree with the reference at the 1% level.'
    """
    reference = as_reference(reference)
    progress = flag("progress", progress)
    dry_run = as_dry_run(dry_run)
    sampling = Sampling(
        shots=shots,
        qpu_seconds=qpu_seconds,
        dt=dt,
        order=order,
        layers=layers,
        seed=seed,
        mitigate=mitigate,
        protocol=as_protocol(protocol),
        copies=as_copies(copies),
    )
    options = BackendOptions(
        noise=noise,
        max_bond=max_bond,
        twirl=None if twirl is None else flag("twirl", twirl),
        decouple=None if decouple is None else flag("decouple", decouple),
        seed=as_seed(sampling.seed),
    )
    resolved = resolve_backend(backend)
    resolved.check(options)
    resolved.check_budget(sampling.qpu_seconds)
    ensemble = pose_all(model, times, operator)
    if isinstance(reference, Method) and not dry_run:
        for problem in ensemble.problems:
            check_reference(problem, sampling.dt, sampling.order, reference)

    conditions = describe_backend(resolved, options)
    if dry_run or isinstance(resolved, IBMDevice):
        sending = SubmitOptions(twirl=options.twirls, decouple=options.decouples, yes=flag("yes", yes), dry_run=dry_run)
        design = Design.draw(ensemble, sampling, conditions=conditions, pack=resolved.pack)
        quote = submit_design(design, resolved, out, sending)
        if dry_run:
            return quote
        assert out is not None  # A run without a folder has been refused.
        fetched = fetch_run(out, resolved, wait=True, reference=reference, progress=progress)
        assert fetched is not None  # Waiting always ends with a result.
        return fetched

    overwrite = flag("overwrite", overwrite)
    folder = None if out is None else output_folder(out, overwrite=overwrite)
    simulation = Simulation(
        ensemble, sampling, resolved.simulator(options), conditions, pricing(sampling, resolved, options)
    )
    warn_unless_open_chain(ensemble.problems)
    stored = simulation.stored(simulation.measure(progress=progress))
    evaluation = simulation.evaluate(stored.shots, reference=reference, progress=progress)
    result = evaluation.dataset(stored.settings)
    if folder:
        save(folder, result, stored.dataset(), overwrite=overwrite)
    return result
