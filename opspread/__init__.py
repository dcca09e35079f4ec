"""Measure how a quantum operator spreads along a spin chain.

Only the names listed here are public. Each is imported on first use, so that `opspread --help` is quick.
"""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from opspread.api.load import load as load
    from opspread.api.plot import plot as plot
    from opspread.api.solve import solve as solve
    from opspread.base.errors import AccuracyWarning as AccuracyWarning
    from opspread.base.errors import BackendError as BackendError
    from opspread.base.errors import InputError as InputError
    from opspread.circuits.bell.choi import choi_circuit as choi_circuit
    from opspread.circuits.echo.circuit import echo_circuit as echo_circuit
    from opspread.circuits.noise.pauli import PauliNoise as PauliNoise
    from opspread.experiment.analyze import analyze as analyze
    from opspread.experiment.backends import Rehearsal as Rehearsal
    from opspread.experiment.export import export as export
    from opspread.experiment.hardware.fetch import fetch as fetch
    from opspread.experiment.hardware.submit import submit as submit
    from opspread.experiment.run import run as run
    from opspread.model.chains import XXZ as XXZ
    from opspread.model.chains import LBit as LBit
    from opspread.reference.methods import ED as ED
    from opspread.reference.methods import MPS as MPS
    from opspread.reference.methods import Typicality as Typicality
    from opspread.reference.states import operator_mps as operator_mps
    from opspread.reference.states import sample_strings as sample_strings
    from opspread.report.averages import disorder_mean as disorder_mean
    from opspread.report.averages import integrated_entanglement as integrated_entanglement
    from opspread.report.averages import time_average as time_average
    from opspread.report.fits import fit_log as fit_log
    from opspread.report.tables import to_csv as to_csv
    from opspread.sweeps.sweep import sweep as sweep

    __version__: str

_MODULES = {
    "circuits.bell.choi": ["choi_circuit"],
    "circuits.echo.circuit": ["echo_circuit"],
    "circuits.noise.pauli": ["PauliNoise"],
    "model.chains": ["XXZ", "LBit"],
    "base.errors": ["AccuracyWarning", "BackendError", "InputError"],
    "reference.methods": ["ED", "MPS", "Typicality"],
    "reference.states": ["operator_mps", "sample_strings"],
    "api.solve": ["solve"],
    "report.averages": ["disorder_mean", "integrated_entanglement", "time_average"],
    "report.fits": ["fit_log"],
    "experiment.analyze": ["analyze"],
    "experiment.backends": ["Rehearsal"],
    "experiment.export": ["export"],
    "experiment.run": ["run"],
    "experiment.hardware.fetch": ["fetch"],
    "api.plot": ["plot"],
    "experiment.hardware.submit": ["submit"],
    "api.load": ["load"],
    "sweeps.sweep": ["sweep"],
    "report.tables": ["to_csv"],
}
__all__ = sorted(name for names in _MODULES.values() for name in names)

# The links from this folder to circuits/, shadows/ and reference/ are plain files in a clone without symlinks,
# as on Windows. The packages are then found at the top of the clone.
if (Path(__file__).parent / "reference").is_file():
    __path__.append(str(Path(__file__).parents[1]))

if not TYPE_CHECKING:  # so that a type checker still reports a mistyped name

    def __getattr__(name: str) -> object:
        from opspread.base.signatures import with_readable_types

        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("opspread")
        for module, names in _MODULES.items():
            if name in names:
                return with_readable_types(getattr(importlib.import_module(f"opspread.{module}"), name))
        raise AttributeError(f"module 'opspread' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
