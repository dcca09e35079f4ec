"""The echo together with its shortcuts, as layout and the backends get it."""

from opspread.circuits.echo.circuit import EchoCircuit
from opspread.circuits.layout.embedding import place_without_swaps
from opspread.circuits.layout.lattice import Lattice
from opspread.circuits.template import Placement


class EchoTemplate(EchoCircuit):
    def own_placement(self, lattice: Lattice) -> Placement | None:
        return place_without_swaps(self.circuit(), lattice)
