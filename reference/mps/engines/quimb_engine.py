"""The general engine: any gate on any two sites, cut by a plain SVD."""

import copy
from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np
import quimb.tensor as qtn

from opspread.base import interrupts
from opspread.base.arrays import Floats, Numbers
from opspread.base.compiling import check_caches_of
from opspread.model.gates import SWAP, Gate, in_light_cone
from opspread.model.paulis import transfer_matrix
from opspread.reference.mps.tensors import Tensors, name_arrays, occupied_sites, read_arrays
from opspread.reference.mps.truncation import Limits, truncate

_SWAP = transfer_matrix(SWAP)

check_caches_of("quimb")


def to_quimb(tensors: Tensors) -> qtn.MatrixProductState:
    """The tensors as an MPS of quimb, which leaves out the bonds at both ends."""
    arrays = list(tensors)
    arrays[0] = arrays[0][0]
    arrays[-1] = arrays[-1][..., 0]
    return qtn.MatrixProductState(arrays, shape="lpr")


def _from_quimb(mps: qtn.MatrixProductState) -> Tensors:
    mps.permute_arrays("lpr")
    left_bonds = [1, *mps.bond_sizes()]
    arrays = map(np.ascontiguousarray, mps.arrays)
    return [array.reshape(bond, 4, -1) for array, bond in zip(arrays, left_bonds, strict=True)]


class QuimbEngine:
    """Between calls of `apply` the operator is held as plain arrays in C order, which are never changed."""

    def __init__(self, tensors: Tensors, limits: Limits) -> None:
        self.limits = limits
        self.discarded = 0.0
        self._tensors = [np.ascontiguousarray(tensor) for tensor in tensors]
        self._reached = set(occupied_sites(tensors))
        self._centre = min(self._reached, default=0)  # The identities to its left are left- and right-canonical.

    @property
    def bonds(self) -> list[int]:
        return [len(tensor) for tensor in self._tensors] + [1]

    def real_tensors(self) -> Tensors:
        return list(self._tensors)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._reached = set(self._reached)
        return twin

    def state(self) -> dict[str, Numbers]:
        return {
            **name_arrays("tensor", self._tensors),
            "reached": np.array(sorted(self._reached), np.int64),
            "centre": np.array(self._centre),
            "discarded": np.array(self.discarded),
        }

    def restore(self, state: Mapping[str, Numbers]) -> None:
        self._tensors = read_arrays("tensor", state)
        self._reached = set(state["reached"].tolist())
        self._centre = int(state["centre"])
        self.discarded = float(state["discarded"])

    def apply(self, gates: Iterable[Gate]) -> None:
        mps = to_quimb(self._tensors)
        for gate in in_light_cone(gates, self._reached):
            interrupts.check()
            if len(gate.sites) == 1:
                mps.gate_(gate.transfer, gate.sites[0], contract=True)
            else:
                self._apply_with_swaps(mps, gate)
        self._tensors = _from_quimb(mps)

    def _apply_with_swaps(self, mps: qtn.MatrixProductState, gate: Gate) -> None:
        """Swap the gate's second site next to its first, apply the gate, and swap that site back."""
        site, end = gate.sites
        between = range(site + 1, end)
        for place in reversed(between):
            self._apply_to_neighbours(mps, _SWAP, place)
        self._apply_to_neighbours(mps, gate.transfer, site)
        for place in between:
            self._apply_to_neighbours(mps, _SWAP, place)

    def _apply_to_neighbours(self, mps: qtn.MatrixProductState, transfer: Floats, site: int) -> None:
        pair = (site, site + 1)
        mps.canonicalize_(pair, info={"cur_orthog": (self._centre, self._centre)})
        mps.gate_split_(transfer, pair, method="svd", absorb="right", cutoff=0.0)
        self._centre = site + 1

        centre = mps[self._centre]
        bond = mps.bond(*pair)
        rows = np.moveaxis(centre.data, centre.inds.index(bond), 0)  # The norm of each is a Schmidt value.
        weights = (rows.reshape(len(rows), -1) ** 2).sum(axis=1)
        [count], kept, lost = truncate([weights], self.limits)
        for tensor in (mps[site], centre):
            tensor.isel_({bond: slice(count)})
        centre.modify(data=centre.data / np.sqrt(kept))
        self.discarded += lost / (kept + lost)
