"""`export`: the circuits of an experiment as OpenQASM, for any other platform."""

from pathlib import Path

import numpy as np

from opspread.base.errors import InputError, choose, notify
from opspread.base.limits import flag
from opspread.base.storage import MANIFEST_FILE, contents, write_bytes
from opspread.base.text import PathLike, as_path
from opspread.circuits.dialects import DEFAULT_DIALECT, DIALECTS
from opspread.circuits.folding import HALVES, folded
from opspread.experiment.design import Design
from opspread.experiment.manifest import Entry, Manifest
from opspread.experiment.sampling import Sampling, as_protocol
from opspread.model.ensemble import Ensemble, Models, pose_all
from opspread.model.geometry import warn_unless_open_chain
from opspread.model.operators import Operator
from opspread.model.times import Times


def export(
    model: Models,
    times: Times,
    operator: "Operator | None" = None,
    *,
    out: PathLike,
    protocol: str = "bell",
    dt: float = Sampling.dt,
    order: int = Sampling.order,
    layers: int | None = None,
    seed: int | None = None,
    mitigate: bool | str = True,
    flip_readout: bool = False,
    dialect: str = DEFAULT_DIALECT,
) -> list[Path]:
    """Write an OpenQASM file for each time and random layer, with a manifest, to run on any other platform.

    Save the counts of each circuit beside it, under the same name, and give the folder to `analyze`.

    Args:
        model: As for `run`, so it may be a list of chains.
        times: As for `run`.
        operator: As for `run`.
        out: A folder that holds no circuits yet.
        protocol: As for `run`.
        dt: The largest Trotter step.
        order: The order of the Trotter splitting: 1, 2 or 4.
        layers: The random layers of each time, for all chains together. Each is a file of its own.
            The default is 6, and for the echo 192.
        seed: The seed of the layers. By default one is drawn, and the manifest records it.
        mitigate: True also writes each circuit's calibration, and `"extrapolate"` the folded versions of both.
            False writes only the circuits of O.
        flip_readout: Whether to make readout errors symmetric, which helps mitigation. The counts can then be read
            only with the manifest. The echo always does so.
        dialect: `"qasm3"` is OpenQASM 3 as Qiskit reads it, `"qasm2"` is for pytket and Cirq, and `"braket"` for
            Amazon Braket. The last two have no barriers, so run folded circuits and echoes without optimising.

    Returns:
        The files, in the order in which to run them. That order spreads any drift evenly.

    Raises:
        InputError: If an argument is not valid, or if `out` already holds circuits.

    Examples:
        >>> import opspread
        >>> files = opspread.export(opspread.XXZ([0.9, -0.4]), [1], out="circuits", layers=2, seed=1)
        >>> for file in files:
        ...     print(file.name)
        signal_t001_layer001.qasm
        calibration_t001_layer001.qasm
        signal_t001_layer002.qasm
        calibration_t001_layer002.qasm
    """
    folder = as_path(out)
    dialect = choose("dialect", dialect, DIALECTS)
    if any(name == MANIFEST_FILE or name.endswith(".qasm") for name in contents(folder)):
        raise InputError(f"{folder} already holds circuits, whose counts need their manifest. Name a new folder.")
    chosen = as_protocol(protocol)
    if layers is None:
        layers = chosen.export_layers
    sampling = Sampling(dt=dt, order=order, layers=layers, seed=seed, mitigate=mitigate, protocol=chosen)
    ensemble = pose_all(model, times, operator)
    design = Design.draw(ensemble, sampling, flip_readout=flag("flip_readout", flip_readout))
    warn_unless_open_chain(ensemble.problems)
    if not DIALECTS[dialect].has_barriers:
        _notify_of_gates_that_cancel(sampling, dialect)
    return export_design(design, folder, dialect)


def _notify_of_gates_that_cancel(sampling: Sampling, dialect: str) -> None:
    at_risk = ["the folded gates"] if sampling.extrapolate else []
    has_calibration = len(sampling.kinds(noisy=True)) > 1
    if has_calibration and sampling.protocol.calibration_can_cancel:
        at_risk.append("the whole of each calibration")
    if at_risk:
        notify(
            f"The dialect {dialect} has no barriers, so a compiler that optimises will cancel {' and '.join(at_risk)}. "
            "Turn that off: in pytket with optimisation_level=0, and on Braket's devices with a verbatim box."
        )


def export_design(design: Design, folder: Path, dialect: str = DEFAULT_DIALECT) -> list[Path]:
    """Write the circuits and their manifest, and give the files in the order in which to run them."""
    folder.mkdir(parents=True, exist_ok=True)
    entries = []
    for index in range(len(design.templates)):
        entries += _write_circuits(design, index, folder, dialect)
    # Programs match counts to a single chain's files by their position, so those keep their order, time by time.
    if design.ensemble.listed or design.sampling.extrapolate:
        entries.sort(key=lambda entry: (entry.layer, entry.time_index))
    else:
        entries.sort(key=lambda entry: (entry.time_index, entry.layer))
    files = {_file_name(design.ensemble, entry): entry for entry in entries}
    Manifest(design, files, dialect).write(folder)
    return [folder / f"{name}.qasm" for name in files]


def _write_circuits(design: Design, index: int, folder: Path, dialect: str) -> list[Entry]:
    """Write every circuit of one time."""
    template, layers = design.templates[index], design.layers[index]
    circuit = template.circuit(whole_chain=True)
    as_text = DIALECTS[dialect]
    plain = as_text(circuit)
    halves = [as_text(folded(circuit, template, half)) for half in HALVES if design.sampling.extrapolate]
    half_of_layer = template.half_of(np.arange(len(layers)))
    entries = []
    for kind in design.sampling.kinds(noisy=True):
        for layer, values in enumerate(template.bindings(layers, calibration=kind.calibration)):
            text = halves[half_of_layer[layer]] if kind.folded else plain
            entry = Entry(index, kind, layer)
            write_bytes(folder / f"{_file_name(design.ensemble, entry)}.qasm", text.with_values(values).encode())
            entries.append(entry)
    return entries


def _file_name(ensemble: Ensemble, entry: Entry) -> str:
    layer_of_chain, chain = divmod(entry.layer, len(ensemble))
    parts = ["folded"] if entry.kind.folded else []
    parts.append("calibration" if entry.kind.calibration else "signal")
    parts.append(f"t{entry.time_index + 1:03}")
    if ensemble.listed:
        parts.append(f"chain{chain + 1:03}")
    parts.append(f"layer{layer_of_chain + 1:03}")
    return "_".join(parts)
