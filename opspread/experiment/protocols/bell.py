"""The paper's protocol: with two qubits a site and a Bell readout, each shot is one Pauli string of O(t)."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from opspread.base.arrays import Floats
from opspread.circuits.bell.layers import draw_layers, meaning
from opspread.circuits.bell.template import BellTemplate
from opspread.circuits.bits import Readings
from opspread.circuits.template import Layers, Template
from opspread.experiment.protocols.protocol import Protocol, Unmitigated
from opspread.model.ensemble import Ensemble
from opspread.model.paulis import X, Y, Z
from opspread.shadows.comparison import shots_p_value
from opspread.shadows.estimates import estimate, parity_violation
from opspread.shadows.letters import letters_p_value
from opspread.shadows.noise.mitigation import Mitigated, mitigate
from opspread.shadows.resampling import has_enough_layers
from opspread.shadows.snapshots import Shots, Snapshots

_MOST_GAIN_OF_THE_IDENTITY = 0.5  # A policy: twice what a single site gains if noise scrambles it altogether.


class Bell(Protocol):
    name = "bell"
    registers = BellTemplate.registers

    def templates(self, ensemble: Ensemble, dt: float, order: int) -> Sequence[Template]:
        return BellTemplate.for_times(ensemble.problems, dt, order)

    def draw_layers(
        self, count: int, sites: int, rng: np.random.Generator, *, flip_readout: bool, chains: int, copies: int
    ) -> Layers:
        by_copy = [draw_layers(count, sites, rng, flip=flip_readout) for _ in range(copies)]
        return Layers(np.vstack([each.rotations for each in by_copy]), np.vstack([each.flips for each in by_copy]))

    def snapshots(self, readings: Readings, layers: Layers, active: list[int], sites: int, chains: int) -> Snapshots:
        return Snapshots.read(readings.outcomes, readings.layers, meaning(layers), active, sites, chains)

    def estimate(self, signal: Snapshots, layers: Layers, *, noisy: bool) -> Unmitigated:
        estimates = estimate(signal, noisy=noisy)
        return Unmitigated(estimates, partial(shots_p_value, signal), partial(letters_p_value, signal))

    def mitigate(self, shots: Shots, layers: Layers, *, noisy: bool) -> Mitigated:
        return mitigate(shots, _readout_imbalance(shots.signal, layers) if noisy else None)

    def sign_of_a_mix_up(self, shots: Shots, identity_weight: float, *, agrees: bool) -> str:
        """The identity's weight in O(t) never changes. Noise can add to it, but not nearly as much as is asked here."""
        layers = shots.signal.layers
        counts = np.bincount(layers)
        identities = np.bincount(layers, weights=~shots.signal.occupied.any(axis=1))
        margin = 2 * np.sqrt(counts)  # at least four standard deviations
        if (identities > (identity_weight + _MOST_GAIN_OF_THE_IDENTITY) * counts + margin).any():
            return "Some signal circuits gave mostly the identity, as only a calibration should."
        return ""

    def parity_violation(self, signal: Snapshots) -> float:
        return parity_violation(signal)


def _readout_imbalance(signal: Snapshots, layers: Layers) -> Floats:
    """For each active site, how unevenly its two bits were flipped in these shots: from 0, evenly, to 1, never.

    A few layers leave some imbalance however evenly they flip, as the bits also depend on their Cliffords.
    """
    shares = np.bincount(signal.layers, minlength=len(layers)) / len(signal)
    flipped = np.array([shares @ np.isin(layers.flips, paulis) for paulis in ((X, Y), (Y, Z))])  # (bit, site)
    by_flips = np.abs(1 - 2 * flipped).mean(axis=0)
    by_chance = 0 if has_enough_layers(signal) else np.sqrt(shares @ shares)
    return np.hypot(by_flips, by_chance).clip(max=1)
