"""The echo: with one qubit a site, each shot tells which sites of a random product state O(t) has flipped."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opspread.circuits.bits import Readings
from opspread.circuits.echo.balanced import STATES
from opspread.circuits.echo.layers import FEWEST_STATES, bases_of, draw_layers, in_whole_sets
from opspread.circuits.echo.template import EchoTemplate
from opspread.circuits.template import Layers, Template
from opspread.experiment.protocols import echo_mix_ups
from opspread.experiment.protocols.protocol import Protocol, Unmitigated
from opspread.model.ensemble import Ensemble
from opspread.shadows.alphabets import FLIPS
from opspread.shadows.echo.estimates import estimate
from opspread.shadows.echo.mitigation import mitigate
from opspread.shadows.noise.mitigation import Mitigated
from opspread.shadows.snapshots import Shots, Snapshots

# With so many shots of each state, the choice of states adds less to the error bar than the shots do.
# `benchmarks/echo_errors.py states` checks that.
_SHOTS_PER_STATE = 4
_NOISY_SHOTS_PER_STATE = 8

# A balanced block of n states is as good as n to the power of 1 + this. `benchmarks/budget.py forecast` checks it.
_GAIN_BY_BALANCE = 0.25

_MOST_STATES = 32 * 6**4  # A policy of cost.
_FILES_OF_AN_EXPORT = 192  # A policy: 32 blocks, in each of which every site has all six states.


class Echo(Protocol):
    name = "echo"
    registers = EchoTemplate.registers
    visibility = EchoTemplate.visibility
    shot_variable = "flipped"
    pools_chains = False
    alphabet = FLIPS
    fewest_layers = FEWEST_STATES
    export_layers = _FILES_OF_AN_EXPORT
    calibration_can_cancel = True
    needs_manifest = True

    def templates(self, ensemble: Ensemble, dt: float, order: int) -> Sequence[Template]:
        return EchoTemplate.for_times(ensemble.problems, dt, order)

    def default_layers(self, shots: int, sites: int, *, noisy: bool, most: float = math.inf) -> int:
        shots_per_state = _NOISY_SHOTS_PER_STATE if noisy else _SHOTS_PER_STATE
        whole_sets = 32 * STATES**sites
        return in_whole_sets(int(min(math.ceil(shots / shots_per_state), whole_sets, _MOST_STATES, most)))

    def draw_layers(
        self, count: int, sites: int, rng: np.random.Generator, *, flip_readout: bool, chains: int, copies: int
    ) -> Layers:
        """The readout is always flipped at random, since the bits of an echo mean nothing without its layers anyway."""
        return draw_layers(count, sites, rng, chains=chains, copies=copies)

    def snapshots(self, readings: Readings, layers: Layers, active: list[int], sites: int, chains: int) -> Snapshots:
        flipped = readings.outcomes ^ layers.flips[readings.layers]
        return self.with_layers(Snapshots(flipped, readings.layers, active, sites, chains), layers)

    def with_layers(self, snapshots: Snapshots, layers: Layers) -> Snapshots:
        return replace(snapshots, bases=bases_of(layers), blocks=layers.blocks)

    def estimate(self, signal: Snapshots, layers: Layers, *, noisy: bool) -> Unmitigated:
        found = estimate(signal)  # Its jackknife serves both tests too.
        return Unmitigated(found.estimates, lambda expected, *_: found.p_value(expected), found.letters_p_value)

    def mitigate(self, shots: Shots, layers: Layers, *, noisy: bool) -> Mitigated:
        return mitigate(shots)

    def sign_of_a_mix_up(self, shots: Shots, identity_weight: float, *, agrees: bool) -> str:
        return echo_mix_ups.find_sign(shots, agrees=agrees)

    def fits_layers_better(self, other: Sequence[Shots], given: Sequence[Shots]) -> bool:
        return echo_mix_ups.fits_better(other, given)

    def worth_in_states(self, layers: Layers) -> float:
        assert layers.blocks is not None
        sizes = np.bincount(layers.blocks)
        return float(len(layers) ** 2 / (sizes ** (1 - _GAIN_BY_BALANCE)).sum())
