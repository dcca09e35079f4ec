"""The commands that take shots: run, fetch, export and analyze."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import opspread
from opspread.base.errors import InputError
from opspread.cli import options as shared
from opspread.cli.options import given, mitigation_from, numeric, option, reference_from, takes_model
from opspread.cli.printing import report, say, saying_what_is_read

_IBM = "IBM hardware"


@takes_model
def run(
    model: Any,
    seed: int,
    times: shared.Times,
    operator: shared.Operator = None,
    backend: Annotated[
        str, option("aer (the default), aer_mps, stim, fake_kingston, ibm_kingston, ...", metavar="NAME")
    ] = "aer",
    shots: Annotated[
        str | None, option("For each time, or a list of one for each. Default: 20000.", metavar="NUMBER")
    ] = None,
    copies: Annotated[
        str | None, option("Copies of the circuit on a device: auto, or a number. Default: 1.", metavar="NUMBER")
    ] = None,
    qpu_seconds: Annotated[
        float | None, numeric("In place of --shots: the QPU time to share among the times and circuits.", _IBM)
    ] = None,
    mitigate: shared.Mitigate = None,
    extrapolate: shared.Extrapolate = False,
    protocol: shared.Protocol = None,
    dt: shared.Step = None,
    order: shared.Order = None,
    layers: Annotated[
        int | None,
        numeric("Random layers for each time. Default: 32, or for the echo one for every few shots.", "Circuit"),
    ] = None,
    max_bond: Annotated[int | None, numeric("For aer_mps. Default: no limit.", "Simulators")] = None,
    noise: Annotated[str | None, option("For stim: three error rates.", "Simulators", "1Q,2Q,READOUT")] = None,
    noise_scale: Annotated[
        float | None, numeric("Rehearse on the device, with its errors scaled by this. Nothing is sent.", "Simulators")
    ] = None,
    scatter: Annotated[
        float | None, numeric("Rehearse, with this spread of ln(real error / reported error).", "Simulators")
    ] = None,
    reference: shared.Reference = True,
    reference_method: shared.ReferenceMethod = None,
    reference_bond: shared.ReferenceBond = None,
    reference_window: shared.ReferenceWindow = None,
    reference_error: shared.ReferenceBar = None,
    dry_run: Annotated[
        bool, option("Show the cost and the error bars to expect, and stop.", _IBM, name="--dry-run")
    ] = False,
    server_dry_run: Annotated[
        bool, option("Also have IBM check and price the jobs, for free, and stop.", _IBM, name="--server-dry-run")
    ] = False,
    yes: shared.Yes = False,
    wait: Annotated[bool, option("Stay for the result, or leave it to `fetch`. Default: stay.", _IBM)] = True,
    twirl: Annotated[bool | None, option("Twirl the two-qubit gates. Default: on.", _IBM)] = None,
    decouple: Annotated[bool | None, option("Decouple idle qubits. Default: on.", _IBM)] = None,
    executions_per_job: Annotated[int | None, numeric("Default: IBM's limit, 1e7.", _IBM)] = None,
    out: shared.Out = None,
    overwrite: shared.Overwrite = False,
    json: shared.Json = False,
) -> None:
    """Run the circuits, and compare the shots with the same gates without noise."""
    from opspread.experiment.backends import IBMDevice, resolve_backend

    sampling = given(
        shots=None if shots is None else _shots(shots),
        copies=copies,
        protocol=protocol,
        qpu_seconds=qpu_seconds,
        dt=dt,
        order=order,
        layers=layers,
        seed=seed,
        mitigate=mitigation_from(mitigate, extrapolate),
    )
    for_simulators = given(max_bond=max_bond, noise=noise and _pauli_noise(noise))
    for_devices = given(twirl=twirl, decouple=decouple)
    for_jobs = given(executions_per_job=executions_per_job)
    against = reference_from(reference, reference_method, reference_bond, reference_window, reference_error)
    trial = "server" if server_dry_run else dry_run
    excess = given(noise_scale=noise_scale, scatter=scatter)
    device = opspread.Rehearsal(backend, **excess) if excess else backend
    resolved = resolve_backend(device)
    is_ibm = isinstance(resolved, IBMDevice)
    if not is_ibm and not trial:
        _refuse(for_jobs | given(no_wait=None if wait else True), f"is for IBM devices, not for {resolved.name}.")
        options = sampling | for_simulators | for_devices | given(reference=against, out=out, overwrite=overwrite)
        report(opspread.run(model, times, operator, backend=device, **options), json, out)
        return
    _refuse(for_simulators, f"is for a simulator, not for {backend}.")
    options = sampling | for_devices | for_jobs
    quote = opspread.submit(model, times, operator, backend=device, out=out, yes=yes, dry_run=trial, **options)
    if trial:
        report(quote, json)
        return
    assert out is not None  # `submit` has refused a run without a folder.
    say(f"Submitted. You can leave, and finish later with: opspread fetch {out}")
    if wait:
        _report_fetched(opspread.fetch(out, wait=True, reference=against), out, json=json)
    elif json:
        report(quote, json)


def _refuse(options: dict[str, Any], reason: str) -> None:
    """Refuse the first of these options, if there is any."""
    for name in options:
        raise InputError(f"--{name.replace('_', '-')} {reason}")


def _report_fetched(result: Any, folder: Path, *, json: bool) -> None:
    if result is not None:
        report(result, json, folder)
    elif json:
        print("{}")
    else:
        print(f"The run is still queued or running. Try again later: opspread fetch {folder}")


def _shots(text: str) -> Any:
    """One number or a list. 20,000 and 20000,0 stay one number, and the first is then refused as ambiguous."""
    from opspread.base.text import parse_number, parse_numbers

    looks_like_one_number = re.fullmatch(r"\s*(\d{1,3}([, ]\d{3})+|\d+,0+|\d,\d+e\+?\d+)\s*", text)
    if looks_like_one_number:
        may_group_thousands = re.search(r"[, ]\d{3}\s*$", text)
        if may_group_thousands:
            raise InputError(f"--shots {text} is ambiguous. Write one number in digits alone, or a list as in 2e4,5e4.")
        shots = parse_number(text, "shots")
        shared.warn_of_a_comma("--shots", text, shots)
        return shots
    numbers = parse_numbers(text, "shots")
    return numbers[0] if len(numbers) == 1 else numbers


def _pauli_noise(text: str) -> Any:
    from opspread.base.text import parse_numbers

    rates = parse_numbers(text, "noise")
    if len(rates) != 3:
        raise InputError(f"--noise takes three rates (one-qubit, two-qubit, readout), not {len(rates)}.")
    return opspread.PauliNoise(one_qubit=rates[0], two_qubit=rates[1], readout=rates[2])


def fetch(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out of the run.")],
    wait: Annotated[bool, option("Stay until every job has ended.", name="--wait")] = False,
    resubmit: Annotated[bool, option("Send again what failed or never left.", _IBM, name="--resubmit")] = False,
    yes: shared.Yes = False,
    reference: shared.Reference = True,
    reference_method: shared.ReferenceMethod = None,
    reference_bond: shared.ReferenceBond = None,
    reference_window: shared.ReferenceWindow = None,
    reference_error: shared.ReferenceBar = None,
    json: shared.Json = False,
) -> None:
    """Finish a run on IBM hardware, or say what is still queued."""
    against = reference_from(reference, reference_method, reference_bond, reference_window, reference_error)
    result = opspread.fetch(folder, wait=wait, resubmit=resubmit, yes=yes, reference=against)
    _report_fetched(result, folder, json=json)


@takes_model
def export(
    model: Any,
    seed: int,
    times: shared.Times,
    out: Annotated[Path, option("A new folder for the circuits and their manifest.", metavar="DIR")],
    operator: shared.Operator = None,
    mitigate: Annotated[bool, option("Write calibration circuits too. Default: on.")] = True,
    extrapolate: shared.Extrapolate = False,
    flip_readout: Annotated[bool, option("Make readout errors symmetric.", name="--flip-readout")] = False,
    dialect: Annotated[
        str | None, option("qasm3 (the default), qasm2 for pytket and Cirq, or braket.", metavar="NAME")
    ] = None,
    protocol: shared.Protocol = None,
    dt: shared.Step = None,
    order: shared.Order = None,
    layers: Annotated[
        int | None, numeric("Random layers for each time. Default: 6, or 192 for the echo.", "Circuit")
    ] = None,
) -> None:
    """Write the circuits as OpenQASM, for any other platform."""
    options = given(
        protocol=protocol,
        dt=dt,
        order=order,
        layers=layers,
        seed=seed,
        mitigate=mitigation_from(mitigate, extrapolate),
        flip_readout=flip_readout,
        dialect=dialect,
    )
    files = opspread.export(model, times, operator, out=out, **options)
    print(f"Wrote {len(files)} circuits and their manifest to {out}.")
    print(f"Save the counts of each beside it, as in {files[0].stem}.json. Then run: opspread analyze {out}")


def analyze(
    counts: Annotated[
        list[Path],
        typer.Argument(metavar="COUNTS", help="A counts file, one for each job, a folder of them, or a stored run."),
    ],
    manifest: Annotated[Path | None, option("From `export`: to compare and to mitigate.", metavar="FILE")] = None,
    sites: Annotated[int | None, numeric("Needed for hex keys, or if leading zeros were dropped.")] = None,
    reverse_bits: Annotated[bool, option("The first system bit is leftmost.", name="--reverse-bits")] = False,
    bit_order: Annotated[
        str | None,
        option("system_last as in Qiskit, system_first, pytket or ancilla_last. Tuples need it.", metavar="ORDER"),
    ] = None,
    circuit: Annotated[str | None, option("Read only this circuit: its number from 1, or its name.")] = None,
    register: Annotated[
        str | None, option("The register with all the bits, or the system's and the ancilla's.", metavar="NAMES")
    ] = None,
    mitigate: shared.Mitigate = None,
    extrapolate: shared.Extrapolate = False,
    reference: shared.Reference = True,
    reference_method: shared.ReferenceMethod = None,
    reference_bond: shared.ReferenceBond = None,
    reference_window: shared.ReferenceWindow = None,
    reference_error: shared.ReferenceBar = None,
    out: shared.Out = None,
    overwrite: shared.Overwrite = False,
    json: shared.Json = False,
) -> None:
    """Turn counts measured anywhere into histograms, or analyse a stored run again."""
    options = given(
        manifest=manifest,
        sites=sites,
        reverse_bits=reverse_bits,
        bit_order=bit_order,
        circuit=circuit,
        register=register,
        mitigate=mitigation_from(mitigate, extrapolate),
    )
    against = reference_from(reference, reference_method, reference_bond, reference_window, reference_error)
    source = counts[0] if len(counts) == 1 else counts
    with saying_what_is_read():
        result = opspread.analyze(source, reference=against, out=out, overwrite=overwrite, **options)
    report(result, json, out)
