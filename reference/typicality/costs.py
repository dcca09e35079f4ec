"""The seconds and bytes of one time, from formulas. `benchmarks/typicality.py costs` holds them against a clock."""

import math
from dataclasses import dataclass

from opspread.reference.typicality.bars import ENOUGH_FOR_SCATTER
from opspread.reference.typicality.estimate import product_states
from opspread.reference.typicality.kernel.layout import BYTES_PER_AMPLITUDE
from opspread.reference.typicality.kernel.program import Register
from opspread.reference.typicality.sampling import register_for

# Fitted to one core with AVX-512. One with narrower vectors takes longer.
_EXCHANGE_SECONDS = 4.2e-11  # for one gate on one amplitude
_PAIR_SECONDS = 1e-10
_MEMORY_SECONDS = 3e-12  # more for each bit by which a state outgrows the second cache
_CACHED_WIDTH = 16
_GATES_PER_PROBE = 4  # on each site: what it takes to copy a state, to scramble it and to measure it
_TASK_SECONDS = 2e-4
_PLANNING_SECONDS = 1e-5  # for each gate
_START_SECONDS = 0.02
_SCATTER = 0.45  # One state scatters by about this × sites × 2^(−sites / 2).
_BOUND = 1.0  # The same for the bound that serves for few states
_STEP_CHECK = 3.5  # evolutions
_BYTES_PER_GATE = 1500


@dataclass(frozen=True)
class Workload:
    """`gates` counts those on two sites, and `probes` the evolutions of each random state."""

    sites: int
    gates: float
    probes: int
    conserving: bool
    error: float

    @property
    def tasks(self) -> int:
        return self._batches * self.probes + self._product_states

    @property
    def seconds(self) -> float:
        probing = (self._batches * self.probes + _STEP_CHECK) * self._evolution_seconds(register_for(self.sites))
        flipping = 2 * self._product_states * self._evolution_seconds(Register.of(self.sites))
        return probing + flipping + _PLANNING_SECONDS * self.gates + _START_SECONDS

    def memory(self, threads: int) -> float:
        """The evolved state, and one for each thread."""
        return (1 + threads) * self.state_bytes + _BYTES_PER_GATE * self.gates

    @property
    def state_bytes(self) -> float:
        return BYTES_PER_AMPLITUDE * 2.0 ** register_for(self.sites).width

    @property
    def _batches(self) -> int:
        scale = (self.sites / self.error) ** 2 / 2.0**self.sites
        states = min(_BOUND**2 * scale, max(_SCATTER**2 * scale, ENOUGH_FOR_SCATTER))
        return math.ceil(states / register_for(self.sites).copies)

    @property
    def _product_states(self) -> int:
        return product_states(self.probes, self._batches * register_for(self.sites).copies)

    def _evolution_seconds(self, register: Register) -> float:
        rate = _EXCHANGE_SECONDS if self.conserving else _PAIR_SECONDS
        rate += _MEMORY_SECONDS * max(0, register.width - _CACHED_WIDTH)
        probing = _GATES_PER_PROBE * self.sites * _PAIR_SECONDS
        return 2.0**register.width * (rate * self.gates + probing) + _TASK_SECONDS
