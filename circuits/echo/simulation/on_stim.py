"""The echo of Clifford gates on stim, with depolarising noise.

V† and V cancel, so the state that is read is the prepared one times a Pauli string: O(t), and the errors as the later
gates have spread them. Depolarising is the same in every basis, so one simulation of that string serves all states.
"""

import numpy as np
import stim

from opspread.base.arrays import Codes
from opspread.circuits.backends.simulator import fresh_seed
from opspread.circuits.backends.stim import clifford_gate, gate_error, instruction
from opspread.circuits.bits import Readings
from opspread.circuits.echo.circuit import EchoCircuit
from opspread.circuits.echo.layers import bases_of
from opspread.circuits.folding import is_folded
from opspread.circuits.noise.pauli import PauliNoise
from opspread.circuits.template import ShotRequest, Variant
from opspread.model.paulis import LETTERS, X, Z


def sample_on_stim(echo: EchoCircuit, noise: PauliNoise, request: ShotRequest) -> list[Readings]:
    layers = np.repeat(np.arange(len(request.layers)), request.shots)
    bases, flips = bases_of(request.layers)[layers], request.layers.flips[layers]
    readings = []
    for kind in request.kinds:
        outcomes = flips ^ (request.rng.random(flips.shape) < noise.readout)
        circuit_of_shot = 2 * echo.chain_of(layers) + kind.folded * echo.half_of(layers)
        for number in np.unique(circuit_of_shot).tolist():
            chain, half = divmod(number, 2)
            circuit = _write(echo, noise, Variant(chain, kind.calibration, half if kind.folded else None))
            shots = np.flatnonzero(circuit_of_shot == number)
            outcomes[shots] ^= _flipped(circuit, bases[shots], request.rng)
        readings.append(Readings(outcomes, layers))
    return readings


def _flipped(circuit: stim.Circuit, bases: Codes, rng: np.random.Generator) -> Codes:
    """A site flips where the string anticommutes with its basis. Both arrays have the axes (shot, site)."""
    shots, sites = bases.shape
    frames = stim.FlipSimulator(
        batch_size=shots, num_qubits=sites, disable_stabilizer_randomization=True, seed=fresh_seed(rng)
    )
    frames.do(circuit)
    has_x, has_z, *_ = frames.to_numpy(transpose=True, output_xs=True, output_zs=True)
    return ((has_x & (bases != X)) ^ (has_z & (bases != Z))).view(np.uint8)


def _write(echo: EchoCircuit, noise: PauliNoise, variant: Variant) -> stim.Circuit:
    """O enters as an error that is certain. Depolarising commutes with a gate, so a fold only repeats its error."""
    gates = echo.chains[variant.chain]
    places = [[echo.position[site] for site in gate.sites] for gate in gates]
    pairs = [place for place in [*reversed(places), *places] if len(place) == 2]
    folds = iter([False] * len(pairs) if variant.half is None else is_folded(pairs, variant.half))

    def errors_after(place: list[int]) -> list[str]:
        is_tripled = len(place) == 2 and next(folds)
        return [gate_error(noise, len(place), place)] * (3 if is_tripled else 1)

    on_every_qubit = gate_error(noise, 1, range(echo.size))  # of the preparation, and of its inverse
    lines = [on_every_qubit]
    for gate, place in zip(reversed(gates), reversed(places), strict=True):
        lines += [clifford_gate(gate.matrix.conj().T, place), *errors_after(place)]
    for site, pauli in echo.operator:
        place = [echo.position[site]]
        if not variant.calibration:
            lines.append(instruction(f"{LETTERS[pauli]}_ERROR(1)", place))
        lines += errors_after(place)
    for gate, place in zip(gates, places, strict=True):
        lines += [clifford_gate(gate.matrix, place), *errors_after(place)]
    return stim.Circuit("\n".join([*lines, on_every_qubit]))
