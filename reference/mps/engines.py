"""What an engine must do, and starting one by its name."""

from collections.abc import Iterable, Mapping
from typing import Protocol, Self

import numpy as np

from opspread.base.arrays import Numbers
from opspread.model.gates import Gate
from opspread.reference.mps.real_engine import RealEngine
from opspread.reference.mps.tensors import Tensors
from opspread.reference.mps.truncation import Limits


class Engine(Protocol):
    discarded: float

    @property
    def bonds(self) -> list[int]: ...
    def apply(self, gates: Iterable[Gate]) -> None: ...
    def copy(self) -> Self: ...
    def real_tensors(self) -> Tensors: ...

    def state(self) -> dict[str, Numbers]:
        """All that later gates depend on, as plain numeric arrays. They may be shared, so do not change them."""

    def restore(self, state: Mapping[str, Numbers]) -> None:
        """Carry on, bit for bit, from the `state` of an engine that was started with the same arguments."""


def started(name: str, tensors: Tensors, limits: Limits) -> Engine:
    """The other two engines are slow to import."""
    # Once glibc has freed an array this large, it keeps the pages of smaller ones, which spares each cut a tenth.
    np.empty(1 << 24, np.uint8)
    if name == "u1":
        from opspread.reference.mps.u1_engine import U1Engine

        return U1Engine(tensors, limits)
    if name == "quimb":
        from opspread.reference.mps.quimb_engine import QuimbEngine

        return QuimbEngine(tensors, limits)
    return RealEngine(tensors, limits)
