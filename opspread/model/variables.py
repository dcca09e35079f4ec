"""The table of every variable that a result can hold: its name, its axes and what it means."""

from typing import NamedTuple


class Variable(NamedTuple):
    """A row of the table."""

    axes: tuple[str, ...]
    description: str


class Axis(NamedTuple):
    """An axis that has `extra` entries, and one more for each site if it is `by_site`."""

    first_label: int
    extra: int
    by_site: bool = True
    names: tuple[str, ...] = ()  # its labels, where they are not numbers

    def size(self, sites: int) -> int:
        """The number of entries on a chain of `sites` sites.

        >>> [AXES[name].size(sites=8) for name in ("l", "bond", "pauli")]
        [9, 7, 3]
        """
        return self.extra + sites if self.by_site else self.extra

    def labels(self, size: int) -> list[int] | list[str]:
        if self.names:
            return list(self.names)
        return list(range(self.first_label, self.first_label + size))


TOP_STRINGS = 10
FLAGS = ("doubtful", "too_noisy")
TOLERANCE = 0.02
"""A result is doubtful once its mean length or mass may be off by this much. This is a policy, and not a fit."""

AXES = {
    "l": Axis(first_label=0, extra=1),
    "m": Axis(first_label=0, extra=1),
    "w": Axis(first_label=0, extra=0),
    "site": Axis(first_label=1, extra=0),
    "bond": Axis(first_label=1, extra=-1),
    "rank": Axis(first_label=1, extra=TOP_STRINGS, by_site=False),
    "pauli": Axis(first_label=1, extra=3, by_site=False, names=("X", "Y", "Z")),
}
HISTOGRAM_AXES = ("l", "m", "w")
COPY = "copy"
"""The axis of the copies of one run. It is not among the `AXES`, since a sweep may have a parameter of this name."""


class Form(NamedTuple):
    """A version of a quantity, such as its error or its value before mitigation, as patterns for its texts."""

    name: str
    description: str

    def of(self, table: dict[str, Variable]) -> dict[str, Variable]:
        """The rows of this form of each variable in `table`."""
        return {
            self.name.format(name): Variable(axes, self.description.format(description))
            for name, (axes, description) in table.items()
        }


PLAIN = Form("{}", "{}")
ERROR = Form("{}_error", "{}: its error bar")
SYSTEMATIC = Form("{}_systematic", "{}: the part of its error bar that does not average out")
RAW = Form("raw_{}", "{}, before mitigation")
REFERENCE = Form("reference_{}", "{}, computed for the circuit's own gates")
REFERENCE_ERROR = Form("reference_{}_error", "{}, computed for the circuit's own gates: its error bar")
MEASURED = Form("measured_{}", "{}, from shots")


def _by_time(description: str, *axes: str) -> Variable:
    return Variable(("time", *axes), description)


def _with_errors(table: dict[str, Variable]) -> dict[str, Variable]:
    """Each row, followed by that of its error bar."""
    rows = {}
    for name, row in table.items():
        rows[name] = row
        rows |= ERROR.of({name: row})
    return rows


_ALWAYS = {
    "length": _by_time("Mean position of the rightmost non-identity"),
    "mass": _by_time("Mean number of non-identities"),
    "p_length": _by_time("Distribution of the position of the rightmost non-identity", "l"),
    "p_mass": _by_time("Distribution of the number of non-identities", "m"),
}
_ON_REQUEST = {
    "p_width": _by_time("Distribution of the distance from the leftmost to the rightmost non-identity", "w"),
    "p_left": _by_time("Distribution of the position of the leftmost non-identity", "l"),
    "density": _by_time("Probability that the site is not the identity", "site"),
    "otoc": _by_time("Out-of-time-order correlator Tr[O(t) P O(t) P] / Tr[O²] of the Pauli P", "site", "pauli"),
    "autocorrelation": _by_time("Autocorrelation Tr[O(t) O] / Tr[O²]"),
    "entropy": _by_time("Von Neumann entropy of the operator across the bond", "bond"),
    "renyi2": _by_time("Second Rényi entropy of the operator across the bond", "bond"),
    "magic": _by_time("Operator magic, −ln Σ Π²"),
}
ALWAYS = tuple(_ALWAYS)
"""The observables that a result holds without a request, as far as its method gives them."""
ON_REQUEST = tuple(_ON_REQUEST)
"""The observables that a solver computes only if they are asked for."""

_STRINGS = {"top_strings": _by_time("The most frequent Pauli strings", "rank")}
_SHARES = {"top_probability": _by_time("Share of the shots that gave each of the most frequent strings", "rank")}
_ESTIMATED = _ALWAYS | _ON_REQUEST | _SHARES
_MEASURED = MEASURED.of(_ALWAYS | _ON_REQUEST)
_ENSEMBLE = {
    "length_ensemble_error": _by_time("Error bar of the mean length, with the choice of chains included"),
    "mass_ensemble_error": _by_time("Error bar of the mean mass, with the choice of chains included"),
}
_DISTANCES = {
    "tv_length": _by_time("Total variation distance of P(l) from the reference"),
    "tv_mass": _by_time("Total variation distance of P(m) from the reference"),
}
_FIT = {
    "slope": Variable((), "Slope against ln t"),
    "intercept": Variable((), "Value of the fit at t = 1"),
}

VARIABLES: dict[str, Variable] = {
    # The observables, and their error bars
    **_with_errors(_ESTIMATED),
    **_STRINGS,
    **_with_errors(_MEASURED),
    **_with_errors(RAW.of(_ESTIMATED)),
    **RAW.of(_STRINGS),
    # Shots, and their comparison with the reference
    "shots": _by_time("Number of shots of the signal circuit"),
    "copies": Variable((), "Number of copies of the circuit that share the device"),
    "parity_violation": _by_time("Share of strings with an odd number of X and Y, which the model forbids"),
    "too_noisy": _by_time("Whether the noise is too strong for mitigation to be trusted"),
    **_with_errors(
        {"noise_ratio": _by_time("Noise that the calibration measured, over that which the device reported")}
    ),
    **_with_errors(REFERENCE.of(_ALWAYS)),
    "reference_discarded_weight": _by_time("Weight that the reference lost to truncation, or has at its window's edge"),
    "reference_window_error": _by_time("Estimated shift of the reference's means from the sites outside its window"),
    **_DISTANCES,
    **RAW.of(_DISTANCES),
    "p_value": _by_time("Probability that true data is at least this far from the reference"),
    # The copies of a circuit that shared a device
    **_with_errors({"copy_length": _by_time("Mean length from the shots of one copy alone", COPY)}),
    "copy_weight": _by_time("Share of the copy in the result", COPY),
    "copy_dropped": _by_time("Whether the copy was found faulty, and left out", COPY),
    # The errors of a solver
    "discarded_weight": _by_time(
        "Sum of the weights that truncation has dropped; for a window, the weight at its edge"
    ),
    "bond_dimension": _by_time("Largest bond dimension so far; for a window, the largest that its sites can have"),
    "doubtful": _by_time("Whether truncation, a window or a far too long step may have moved the mean length by 0.02"),
    "window_sites": _by_time("Number of sites that were diagonalised; 0 where no window gave the result"),
    "window_error": _by_time("Estimated shift of the mean length or mass from the sites left out of the window"),
    "truncation_error": _by_time("Shift of the mean length or mass that truncation causes"),
    "trotter_error": _by_time("Shift of the mean length or mass that the finite time step causes"),
    "agrees": Variable((), "Whether the shots of all times agree with the reference"),
    # The parts of an error bar
    **SYSTEMATIC.of(_ESTIMATED | _MEASURED),
    **_ENSEMBLE,
    **RAW.of(_ENSEMBLE),
    # Where the numbers come from
    "chain_id": Variable((), "Label of the chain: results with equal labels are of one chain"),
    "setup_id": Variable((), "Label of the number of sites and of the operator"),
    "shots_id": _by_time("Label of the shots' random numbers: points with equal labels share their shot noise"),
    "states_id": _by_time("Label of the solver's random states: points with equal labels share their random error"),
    "reference_states_id": _by_time("Label of the reference's random states"),
    "packing_id": _by_time("Label of the device, and of the qubits on which the copies lie"),
    "lattice_id": _by_time("Label of the bonds of the lattice"),
    "largest_coupling": _by_time("Four times the largest coefficient of a term that joins sites; 0 for a circuit"),
    # The cost of a hardware run
    "qubits": _by_time("Number of qubits in use"),
    "two_qubit_gates": _by_time("Number of two-qubit gates"),
    "depth": _by_time("Depth of the circuit, without its Z rotations"),
    "executions": _by_time("Number of executions, calibration included"),
    "shot_seconds": _by_time("QPU seconds that the executions take, without the loading of their jobs"),
    "signal_shots": _by_time("Number of executions of the signal circuit"),
    "calibration_shots": _by_time("Number of executions of the calibration"),
    "folded_signal_shots": _by_time("Number of executions of the signal circuit with folded gates"),
    "folded_calibration_shots": _by_time("Number of executions of the calibration with folded gates"),
    "error_free_share": _by_time("Share of the shots that no error strikes"),
    "expected_error": _by_time("Error bar of the mean length that is to be expected, after any mitigation"),
    "expected_systematic": _by_time("The part of the expected error bar that more shots will not shrink"),
    "sites_needed": _by_time("Number of sites from the left end that would give the same answer"),
    "jobs": Variable((), "Number of jobs"),
    "qpu_seconds": Variable((), "Estimated QPU time in seconds"),
    # Sweeps, and what is computed from them
    "solved_by": Variable((), "Method that solved the chain"),
    "solved_with": Variable((), "Method and settings that solved the chain, with the times of each if they differ"),
    "redone": _by_time("Whether a redo has replaced the chain's first result"),
    "shots_file": Variable((), "File that holds the chain's shots, within the folder of the sweep"),
    "realizations": Variable((), "Number of different chains that enter"),
    "entanglement": _by_time("Second Rényi entropy of the operator, summed over the bonds"),
    **_with_errors(_FIT),
    # Stored shots
    "pauli": Variable(("shot", "site"), "Measured string with its random layer undone: I, X, Y, Z as 0 to 3"),
    "flipped": Variable(("shot", "site"), "Whether the echo has flipped the site, as 0 or 1"),
    "time_index": Variable(("shot",), "Position of the shot's time on the time axis, from 0"),
    "layer_index": Variable(("shot",), "Position of the shot's random layer on the layer axis, from 0"),
    "chain_index": Variable(("shot",), "Position of the shot's chain in the list of chains, from 0"),
    "copy_index": Variable(("shot",), "Position of the shot's copy of the circuit on the device, from 0"),
    "folded": Variable(("shot",), "Whether the shot is of a circuit with folded gates"),
    "calibration": Variable(("shot",), "Whether the shot is of the identity operator"),
    "rotation": Variable(
        ("time", "layer", "site"), "Index of the random one-qubit Clifford gate, or of the echo's state"
    ),
    "flip": Variable(("time", "layer", "site"), "Pauli gate that the random layer applies before the readout"),
}
"""In the order in which a result lists them. A sweep puts its own axes in front of those given here."""

BY_COPY = tuple(name for name, row in VARIABLES.items() if COPY in row.axes)

OF_ONE_RUN = (
    *BY_COPY,
    *("copies", "packing_id"),
    *("shot_seconds", "signal_shots", "calibration_shots", "folded_signal_shots", "folded_calibration_shots"),
)
"""How one run has shared out its device and its budget. That has no mean over several runs."""
