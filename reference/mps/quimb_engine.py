"""The general engine: any gate on any two sites, cut by a plain SVD."""

import copy
from collections.abc import Iterable
from typing import Self

import quimb.tensor as qtn

from opspread.base.arrays import Floats
from opspread.model.gates import SWAP, Gate, in_light_cone
from opspread.model.paulis import transfer_matrix
from opspread.reference.mps.tensors import Tensors, is_identity
from opspread.reference.mps.truncation import ROUNDING

_SWAP = transfer_matrix(SWAP)


def to_quimb(tensors: Tensors) -> qtn.MatrixProductState:
    arrays = list(tensors)
    arrays[0] = arrays[0][0]  # quimb leaves out the bonds at both ends
    arrays[-1] = arrays[-1][..., 0]
    return qtn.MatrixProductState(arrays, shape="lpr")


class QuimbEngine:
    def __init__(self, tensors: Tensors, max_bond: int, cutoff: float) -> None:
        self.max_bond, self.cutoff, self.discarded = max_bond, cutoff, 0.0
        self._state = to_quimb(tensors)
        self._reached = {site for site, tensor in enumerate(tensors) if not is_identity(tensor)}
        start = min(self._reached, default=0)  # The identities to its left are both left- and right-canonical.
        self._centre = {"cur_orthog": (start, start)}

    @property
    def bonds(self) -> list[int]:
        return [1, *self._state.bond_sizes(), 1]

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._state, twin._reached, twin._centre = self._state.copy(), set(self._reached), dict(self._centre)
        return twin

    def apply(self, gates: Iterable[Gate]) -> None:
        for gate in in_light_cone(gates, self._reached):
            site, end = gate.sites[0], gate.sites[-1]
            if site == end:
                self._state.gate_(gate.transfer, site, contract=True)
                continue
            between = range(site + 1, end)
            for place in reversed(between):
                self._on_neighbours(_SWAP, place)
            self._on_neighbours(gate.transfer, site)
            for place in between:
                self._on_neighbours(_SWAP, place)

    def _on_neighbours(self, transfer: Floats, site: int) -> None:
        self._state.canonicalize_((site, site + 1), info=self._centre)
        cut = {"max_bond": self.max_bond, "cutoff": max(self.cutoff, ROUNDING), "cutoff_mode": "rsum2"}
        self._state.gate_split_(transfer, (site, site + 1), absorb="right", renorm=0, **cut)
        self._centre["cur_orthog"] = (site + 1, site + 1)
        centre = self._state[site + 1]
        norm = float(centre.norm())
        centre.modify(data=centre.data / norm)
        self.discarded += max(1 - norm**2, 0.0)

    def real_tensors(self) -> Tensors:
        state = self._state.copy()
        state.permute_arrays("lpr")
        return [array.reshape(bond, 4, -1) for array, bond in zip(state.arrays, self.bonds, strict=False)]
