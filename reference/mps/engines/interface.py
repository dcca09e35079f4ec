"""What an engine must do, and starting one by its name."""

from collections.abc import Iterable, Mapping
from typing import Protocol, Self

import numpy as np

from opspread.base.arrays import Numbers
from opspread.model.gates import Gate
from opspread.reference.mps.engines.real_engine import RealEngine
from opspread.reference.mps.tensors import Tensors
from opspread.reference.mps.truncation import Limits


class Engine(Protocol):
    """An operator that takes gates, and is truncated as it goes."""

    discarded: float  # the sum of the weights that all cuts so far have lost

    @property
    def bonds(self) -> list[int]:
        """The dimension of each bond, with a 1 for each end of the chain."""

    def apply(self, gates: Iterable[Gate]) -> None:
        """Apply the gates in their order."""

    def copy(self) -> Self:
        """An engine that can take gates without changing this one."""

    def real_tensors(self) -> Tensors:
        """The operator as real Pauli tensors."""

    def state(self) -> dict[str, Numbers]:
        """All that later gates depend on, as plain numeric arrays. They may be shared, so do not change them."""

    def restore(self, state: Mapping[str, Numbers]) -> None:
        """Carry on, bit for bit, from the `state` of an engine that was started with the same arguments."""


def start_engine(name: str, tensors: Tensors, limits: Limits) -> Engine:
    """The engine "u1", "quimb" or "real". The first two are slow to import, so they wait until they are asked for."""
    # Once glibc has freed an array this large, it keeps the pages of smaller ones, which spares each cut a tenth.
    np.empty(1 << 24, np.uint8)
    if name == "u1":
        from opspread.reference.mps.engines.u1_engine import U1Engine

        return U1Engine(tensors, limits)
    if name == "quimb":
        from opspread.reference.mps.engines.quimb_engine import QuimbEngine

        return QuimbEngine(tensors, limits)
    return RealEngine(tensors, limits)
