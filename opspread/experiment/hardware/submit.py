"""`submit`: sending a run to one of IBM's devices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from opspread.base.errors import InputError, choose
from opspread.base.limits import flag, whole
from opspread.base.storage import locked
from opspread.base.text import PathLike
from opspread.circuits.backends.ibm import instance_of
from opspread.circuits.copies.packing import as_copies
from opspread.experiment.backends import Backend, BackendOptions, Device, IBMDevice, resolve_backend
from opspread.experiment.design import Design
from opspread.experiment.hardware.budget import Jobs, Shares, shares_of, spend
from opspread.experiment.hardware.chunks import Chunk, Load, in_chunks, in_equal_runs, time_groups
from opspread.experiment.hardware.costs import Cost, Placed, confirm, cost_of, terms, warn_if_short_of_time
from opspread.experiment.hardware.forecast import Forecast, forecast
from opspread.experiment.hardware.job_folder import JobFolder, Submission
from opspread.experiment.hardware.sending import dry_run_at_ibm, send
from opspread.experiment.run_folder import output_folder
from opspread.experiment.sampling import Sampling, as_protocol
from opspread.experiment.streams import describe_backend
from opspread.model.ensemble import Models, pose_all
from opspread.model.geometry import warn_unless_open_chain
from opspread.model.operators import Operator
from opspread.model.results import Record, dataset
from opspread.model.times import Times

if TYPE_CHECKING:
    import xarray as xr

# IBM's published limits for one job.
MAX_EXECUTIONS = 10**7
_MOST_INSTRUCTIONS = 26.8e6  # of the control system, for one qubit
_LARGEST_UPLOAD = 300e6  # bytes

# Our own policy for one job. The last two together keep its upload within 170 MB.
_LONGEST_JOB = 3600.0  # seconds of QPU time
_MOST_VALUES = 1e7
_MOST_CIRCUIT_BYTES = 60e6

_AT_IBM = "server"


class SubmitOptions(NamedTuple):
    """The arguments of `submit` that concern the device and the jobs, already checked."""

    twirl: bool = True
    decouple: bool = True
    executions_per_job: int = MAX_EXECUTIONS
    yes: bool = False
    dry_run: bool | str = False


@dataclass(frozen=True, kw_only=True)
class Quote(Record):
    cost: Cost
    forecast: Forecast
    shares: Shares | None


def submit(
    model: Models,
    times: Times,
    operator: "Operator | None" = None,
    *,
    backend: Any,
    out: PathLike | None = None,
    protocol: str = "bell",
    copies: int | str = 1,
    shots: int | Sequence[int] | None = None,
    qpu_seconds: float | None = None,
    dt: float = Sampling.dt,
    order: int = Sampling.order,
    layers: int | None = None,
    seed: int | None = None,
    mitigate: bool | str | None = None,
    twirl: bool = True,
    decouple: bool = True,
    executions_per_job: int = MAX_EXECUTIONS,
    yes: bool = False,
    dry_run: bool | str = False,
) -> "xr.Dataset":
    """Show the cost of a run on an IBM device, ask, and send it. `fetch(out)` finishes it, from any process.

    This needs the `ibm` extra. A real device also needs a saved IBM Quantum account, or `QISKIT_IBM_TOKEN`.

    Args:
        model: As for `run`, so it may be a list of chains.
        times: As for `run`.
        operator: As for `run`.
        backend: An IBM device, by a name such as `"ibm_kingston"` or as Qiskit's object. A dry run also takes a fake
            one, or a `Rehearsal`.
        out: A new folder, in which the run can be found again. Only a dry run does without it.
        protocol: As for `run`.
        copies: As for `run`.
        shots: The shots of each time, for all chains together, or a list with one number for each time. They are
            rounded up so that all the circuits of a job have equally many. The default is 20,000.
        qpu_seconds: In place of `shots`, the QPU time to spend, as for `run`.
        dt: The largest Trotter step.
        order: The order of the Trotter splitting: 1, 2 or 4.
        layers: The random layers that share the shots of a time. The default is as for `run`.
        seed: The seed of the layers. By default one is drawn, and the folder records it.
        mitigate: By default, and with True, a calibration runs beside each circuit. `"extrapolate"` also runs both with
            folded gates, for twice the executions. False runs neither.
        twirl: Whether to apply Pauli twirling to the two-qubit gates.
        decouple: Whether to apply dynamical decoupling to idle qubits.
        executions_per_job: The most executions in one job. The default is IBM's limit.
        yes: Whether to spend QPU time without asking.
        dry_run: True only works out the cost, and sends nothing. `"server"` also has IBM check and price the jobs
            without running them, which is free on the plans that offer it.

    Returns:
        The cost and the forecast. `qpu_seconds` and `jobs` are for the whole run. Each time has its `qubits`,
        `two_qubit_gates`, `executions`, `error_free_share`, `trotter_error` and `expected_error`, which is the error
        bar of the mean length. `attrs["advice"]` says what would improve the run. With `qpu_seconds`, each time
        also has its share of them as `shot_seconds`, and the executions of each kind of circuit as `signal_shots`,
        `calibration_shots`, `folded_signal_shots` and `folded_calibration_shots`.

    Raises:
        InputError: If an argument is not valid, if the circuits do not fit the device or a job, if there is no account,
            or if the question is not answered with yes.
        BackendError: If IBM cannot be reached, or refuses a job. `fetch` then says what was sent.

    Examples:
        >>> import opspread
        >>> chain = opspread.XXZ([0.9, -0.4])
        >>> quote = opspread.submit(chain, [1], backend="fake_manila", shots=3200, dt=0.5, seed=1, dry_run=True)
        >>> quote.qubits.item(), quote.executions.item(), round(quote.qpu_seconds.item())
        (4, 6400, 4)
    """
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
    options = SubmitOptions(
        twirl=flag("twirl", twirl),
        decouple=flag("decouple", decouple),
        executions_per_job=whole("executions_per_job", executions_per_job, 1, MAX_EXECUTIONS),
        yes=flag("yes", yes),
        dry_run=as_dry_run(dry_run),
    )
    resolved = resolve_backend(backend)
    resolved.check_budget(sampling.qpu_seconds)
    conditions = describe_backend(resolved, BackendOptions(twirl=options.twirl, decouple=options.decouple))
    design = Design.draw(pose_all(model, times, operator), sampling, conditions=conditions, pack=resolved.pack)
    return submit_design(design, resolved, out, options)


def as_dry_run(dry_run: object) -> bool | str:
    if isinstance(dry_run, str):
        return choose("dry_run", dry_run, [_AT_IBM])
    return flag("dry_run", dry_run)


def submit_design(design: Design, backend: Backend, out: PathLike | None, options: SubmitOptions) -> "xr.Dataset":
    """Price a design and, unless this is a dry run, ask and send it. Give the quote."""
    _check_backend(backend, options.dry_run)
    path = None if options.dry_run else _new_folder(out)
    warn_unless_open_chain(design.ensemble.problems)
    device = backend.device
    design, submission, placed = prepare(design, device, options)
    quote = _quote(design, submission, placed, device, ask_ibm=options.dry_run == _AT_IBM)
    if path is None:
        warn_if_short_of_time(quote)
        return quote
    assert device.account is not None  # Only a dry run takes a fake device.
    confirm(quote, yes=options.yes)
    design = design.with_reported_errors(list(map(Placed.reported_errors, placed, design.layers)))
    with locked(path):
        folder = JobFolder(_new_folder(path), design, submission)  # Another process may have filled it since.
        send(folder, range(len(submission.chunks)), placed, device.account, device.backend)
    return quote


def _check_backend(backend: Backend, dry_run: bool | str) -> None:
    if isinstance(backend, IBMDevice):
        return
    if dry_run == _AT_IBM:
        raise InputError(f"IBM's dry run needs a real device, not {backend.name!r}. A fake one takes --dry-run.")
    if not dry_run:
        raise InputError(f"{backend.name!r} is not an IBM device, so there is nothing to submit. Use `run`.")


def _new_folder(out: PathLike | None) -> Path:
    if out is None:
        raise InputError("A hardware run needs a folder, where it can be found again. Give --out (out= in Python).")
    return output_folder(out, overwrite=False)


def prepare(design: Design, device: Device, options: SubmitOptions) -> tuple[Design, Submission, list[Placed]]:
    """Place the circuit of each time on the device, spend any budget, and divide the circuits among jobs."""
    submission = Submission(
        backend=device.backend.name,
        instance=instance_of(device.backend) if device.account else "",
        chunks=[],
        shots_per_layer=0,
        calibrate=design.sampling.mitigate is not False,
        twirl=options.twirl,
        decouple=options.decouple,
        extrapolate=design.sampling.extrapolate,
    )
    placed = [Placed(template, device, submission, design.packing) for template in design.templates]
    limit = Load(options.executions_per_job, _LONGEST_JOB, _MOST_INSTRUCTIONS, _MOST_VALUES)
    if design.sampling.qpu_seconds is None:
        submission.shots_per_layer = in_equal_runs(design.shots, design.layer_count).shots
    else:
        design = spend(design, Jobs(placed, limit, _MOST_CIRCUIT_BYTES, options.twirl))
        submission.splits = design.splits
    submission.chunks = _chunks(design, submission, placed, limit)
    return design, submission, placed


def _quote(
    design: Design, submission: Submission, placed: list[Placed], device: Device, *, ask_ibm: bool
) -> "xr.Dataset":
    expected, advice = forecast(design, placed, device.noise_scale)
    payer = device.account.allowance(device.backend) if device.account else None
    settings = design.settings() | {"backend": submission.backend, "advice": "\n".join(advice)}
    settings |= terms(submission, range(len(submission.chunks)), placed, payer)
    if ask_ibm and device.account:
        charged = dry_run_at_ibm(design, submission, placed, device.account, device.backend)
        settings["server_qpu_seconds"] = np.nan if charged is None else charged
    cost = cost_of(submission, range(len(submission.chunks)), placed)
    if device.noise_scale != 1:
        cost = replace(cost, error_free_share=cost.error_free_share**device.noise_scale)
        settings["noise_scale"] = device.noise_scale
    quote = Quote(cost=cost, forecast=expected, shares=shares_of(design, placed))
    return dataset(design.ensemble.times, quote, settings)


def _chunks(design: Design, submission: Submission, placed: list[Placed], limit: Load) -> list[Chunk]:
    splits = [submission.split(time) for time in range(len(placed))]
    shots = [split.shots for split in splits]
    loads = [each.load_of_a_layer(split) for each, split in zip(placed, splits, strict=True)]
    uploads = [float(each.upload) for each in placed]
    if np.greater(loads, limit).any():
        raise InputError(
            f"{max(shots):,} shots for each layer do not fit in one job on {submission.backend}. Raise layers."
        )
    if max(uploads) > _LARGEST_UPLOAD:
        raise InputError(
            f"The circuits for t = {design.ensemble.times[np.argmax(uploads)]:g} take about {max(uploads) / 1e6:.0f} "
            f"MB, and IBM accepts {_LARGEST_UPLOAD / 1e6:.0f} MB a job. Take a larger dt or an earlier time."
        )
    repeats = [1] * len(placed) if design.splits else in_equal_runs(design.shots, design.layer_count).repeats
    chunks = []
    for times in time_groups(uploads, shots, _MOST_CIRCUIT_BYTES):
        runs = [count if time in times else 0 for time, count in enumerate(repeats)]
        chunks += in_chunks(
            loads, limit, runs, chains=len(design.ensemble), layers=design.layer_count, folded=submission.extrapolate
        )
    return chunks
