"""What an experiment knows of a protocol."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from opspread.base.arrays import Floats
from opspread.circuits.bits import Readings
from opspread.circuits.template import Layers, Template
from opspread.model.ensemble import Ensemble
from opspread.model.results import Observables
from opspread.shadows.alphabets import PAULIS
from opspread.shadows.estimates import Estimates
from opspread.shadows.noise.mitigation import Mitigated
from opspread.shadows.snapshots import Shots, Snapshots


class Unmitigated(NamedTuple):
    """The estimates from the signal of one time alone, and the tests of its shots against a reference."""

    estimates: Estimates
    """An observable that the protocol cannot give is None."""
    p_value: Callable[[Observables, float, float, np.random.Generator], float]
    """How well the histograms fit. It takes the expected ones, the probability that any of their bins may lack, the
    level of the test, which it must resolve, and random numbers."""
    letters_p_value: Callable[[Floats, float, float], float | None] | None = None
    """How well the letters fit, if the shots show them. It takes the expected (site, X Y Z) OTOC, the weight that the
    reference has lost, and how far the chance of any letter may be off besides."""


class Protocol(ABC):
    """A protocol gives the circuit of each time, draws its random layers, and turns its bits into estimates.

    The methods that take `layers` concern one time, and those are its layers.
    """

    name: str
    """What users and stored files call it."""
    registers: tuple[str, ...]
    """The classical registers of its circuits, as in `Template.registers`."""
    shot_variable = "pauli"
    """The variable that holds its shots in a file."""
    pools_chains = True
    """Whether its tests of unmitigated shots count every shot alike, and not every chain."""
    alphabet = PAULIS
    """What a shot reads on one site."""
    fewest_layers = 1
    """Any smaller number of layers is rounded up to this."""
    export_layers = 6  # In the Bell protocol that is one for each permutation of X, Y and Z.
    """The layers of an export by default. Each is a file, so they are few."""

    calibration_can_cancel = False
    """Whether a calibration's gates undo each other, so that a compiler may remove them."""
    needs_manifest = False
    """Whether its bits mean nothing without its layers, so that counts in a wrong order are of no use at all."""

    def default_layers(self, shots: int, sites: int, *, noisy: bool, most: float = math.inf) -> int:
        """Among how many layers so many shots are shared, on so many active sites, if the user does not say.

        The backend can afford `most`, which is well above 32.
        """
        return 32

    visibility: float = Template.visibility
    """The chance that a Pauli on a site shows in a shot, as in `Template.visibility`."""

    @abstractmethod
    def templates(self, ensemble: Ensemble, dt: float, order: int) -> Sequence[Template]:
        """The circuit of each time. An operator that the protocol cannot measure is refused."""

    @abstractmethod
    def draw_layers(
        self, count: int, sites: int, rng: np.random.Generator, *, flip_readout: bool, chains: int, copies: int
    ) -> Layers:
        """The random layers of one time, for so many active sites: `count` for the first copy, then for the next."""

    @abstractmethod
    def snapshots(self, readings: Readings, layers: Layers, active: list[int], sites: int, chains: int) -> Snapshots:
        """The shots as they are estimated from and stored, with a code from 0 to 3 for each active site.

        The code 0 stands for no sign of the operator, so a calibration without noise holds nothing else.
        """

    def with_layers(self, snapshots: Snapshots, layers: Layers) -> Snapshots:
        """Stored shots, together with whatever their analysis needs to know of the layers."""
        return snapshots

    @abstractmethod
    def estimate(self, signal: Snapshots, layers: Layers, *, noisy: bool) -> Unmitigated:
        """The estimates without mitigation, and their tests."""

    @abstractmethod
    def mitigate(self, shots: Shots, layers: Layers, *, noisy: bool) -> Mitigated:
        """The estimates divided by the calibration, and extrapolated if there are folded shots."""

    def worth_in_states(self, layers: Layers) -> float:
        """How many independent random layers would add as much to the variance as these do."""
        return len(layers)

    def sign_of_a_mix_up(self, shots: Shots, identity_weight: float, *, agrees: bool) -> str:
        """A sentence on what shows that some shots are of other circuits, or nothing.

        O has this weight on the identity, and `agrees` tells whether a reference has confirmed the shots.
        """
        return ""

    def fits_layers_better(self, other: Sequence[Shots], given: Sequence[Shots]) -> bool:
        """Whether the layers alone prove that another reading of the same bits is the right one."""
        return False

    def parity_violation(self, signal: Snapshots) -> float | None:
        """The share of shots that conservation of total Z forbids, or None if the shots do not show that."""
        return None
