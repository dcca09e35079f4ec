"""`export`: the circuits of an experiment as OpenQASM 3, for any other platform."""

from pathlib import Path

from qiskit import qasm3

from opspread.base.errors import InputError
from opspread.base.storage import MANIFEST_FILE, contents, write_bytes, write_json
from opspread.base.text import PathLike, as_path
from opspread.experiment.protocol import Design, Protocol
from opspread.model.operators import Operator
from opspread.model.problem import Model, pose
from opspread.model.times import Times

EXPORT_LAYERS = 6  # one for each permutation of X, Y and Z


def export(
    model: Model,
    times: Times,
    operator: "Operator | None" = None,
    *,
    out: PathLike,
    dt: float = Protocol.dt,
    order: int = Protocol.order,
    layers: int = EXPORT_LAYERS,
    seed: int | None = None,
    mitigate: bool = True,
    flip_readout: bool = False,
) -> list[Path]:
    """Write an OpenQASM 3 file for each time and layer into the new folder `out`, with a manifest. Give the files.

    mitigate: also write each circuit's calibration.
    flip_readout: make readout errors symmetric, which helps mitigation; the counts then need the manifest.
    """
    folder = as_path(out)
    if any(name == MANIFEST_FILE or name.endswith(".qasm") for name in contents(folder)):
        raise InputError(f"{folder} already holds circuits, whose counts need their manifest. Name a new folder.")
    protocol = Protocol(dt=dt, order=order, layers=layers, seed=seed, mitigate=mitigate)
    design = Design.draw(pose(model, times, operator), protocol, flip=flip_readout)
    folder.mkdir(parents=True, exist_ok=True)
    files = []
    for index, (choi, drawn) in enumerate(zip(design.chois, design.layers, strict=True)):
        circuit = choi.circuit(layered=True, whole_chain=True)
        for calibration in (False, True)[: 1 + mitigate]:
            for layer, values in enumerate(choi.bindings(drawn, calibration=calibration)):
                name = f"{'calibration' if calibration else 'signal'}_t{index + 1:03}_layer{layer + 1:03}"
                text = qasm3.dumps(circuit.assign_parameters(values), disable_constants=True)
                write_bytes(folder / f"{name}.qasm", text.encode())
                files.append({"name": name, "time_index": index, "layer": layer, "calibration": calibration})
    # In this order each signal runs beside its calibration, so that drift affects both alike.
    files.sort(key=lambda file: (file["time_index"], file["layer"]))
    write_json(folder / MANIFEST_FILE, {"files": files} | design.to_json())
    return [folder / f"{file['name']}.qasm" for file in files]
