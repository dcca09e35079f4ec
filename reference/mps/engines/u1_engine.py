"""The tuned engine where model and operator conserve total Z. `u1_kernel/layout.py` describes its tensors."""

from functools import cache, partial
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from opspread.base.arrays import Complexes, Ints, Numbers
from opspread.base.compiling import announcing
from opspread.model.gates import Gate
from opspread.reference.mps.cuts.blocks import Block, Sector
from opspread.reference.mps.cuts.probes import PROBES, random_signs
from opspread.reference.mps.engines.tebd import Cut, Tebd
from opspread.reference.mps.engines.u1_tensors import (
    SITE_STATES,
    blank_tensor,
    charged_bonds,
    pack_tensor,
    stack_grams,
    unpack_tensor,
)
from opspread.reference.mps.tensors import Tensors
from opspread.reference.mps.truncation import Limits
from opspread.reference.mps.u1_kernel.factors import store_charged, store_neutral
from opspread.reference.mps.u1_kernel.gate import blocks_after_gate
from opspread.reference.mps.u1_kernel.layout import CHARGES, Sizes
from opspread.reference.mps.u1_kernel.variational import variational_cut
from opspread.reference.mps.u1_kernel.weights import weigh_charged, weigh_neutral

_BASES = {1: SITE_STATES, 2: np.kron(SITE_STATES, SITE_STATES)}  # by the number of a gate's sites
_NO_PROBES = np.zeros((0, 0), np.int8)


class U1Engine(Tebd):
    # `benchmarks/solvers.py same_gates` checks the speed that these give.
    wide_bond = 48
    widening_bond = 80

    def __init__(self, tensors: Tensors, limits: Limits) -> None:
        super().__init__(tensors, limits)
        bonds = charged_bonds(tensors)
        self.tensors = [pack_tensor(tensor, bonds[site], bonds[site + 1]) for site, tensor in enumerate(tensors)]
        self.grams = [bond.gram for bond in bonds]
        self.sizes = [bond.sizes for bond in bonds]
        self._transfers: WeakKeyDictionary[Gate, Complexes] = WeakKeyDictionary()
        _load_kernel(np.complex128)

    def real_tensors(self) -> Tensors:
        sizes = self.sizes
        return [unpack_tensor(packed, sizes[site], sizes[site + 1]) for site, packed in enumerate(self.tensors)]

    def _rotate(self, site: int, gate: Gate) -> Numbers:
        phases = self._transfer(gate).diagonal()  # On one site, only a rotation about Z conserves total Z.
        return self.tensors[site] * phases[:, None, None]

    def _variational_cut(self, site: int, gate: Gate, *, single: bool, turn: int) -> Cut:
        left, right, gram, transfer = self._operands(site, gate, self.grams[site], single=single)
        is_wide = self.bonds[site + 1] >= self.wide_bond
        probes = random_signs(PROBES, 4 * right.shape[2], turn) if is_wide else _NO_PROBES
        return Cut._make(variational_cut(left, right, gram, self._sizes_around(site), transfer, probes))

    def _blocks(self, site: int, gate: Gate, gram: Numbers, *, single: bool = False) -> list[Block]:
        left, right, gram, transfer = self._operands(site, gate, gram, single=single)
        (neutral, charged), _ = blocks_after_gate(left, right, self._sizes_around(site), transfer)
        before = self.sizes[site]
        blocks = [Block(neutral, partial(weigh_neutral, gram=gram, before=before))]
        for q, theta in enumerate(charged, 1):
            blocks.append(Block(theta, partial(weigh_charged, gram=gram, before=before, q=q)))
        return blocks

    def _right_vectors(self, site: int, right: Numbers, sizes: Ints) -> list[Numbers]:
        after = np.pad(self.sizes[site + 2], (0, len(sizes) + 1))  # Higher charges have no vectors.
        identity, z, _, minus = right[:, : sizes[0]]
        charged = 2**0.5 * minus[:, : after[1]]
        neutral_bands = [identity[:, : after[0]].real, z[:, : after[0]].real, charged.real, -charged.imag]
        vectors = [np.hstack(neutral_bands)]
        for q, (start, end) in enumerate(pairwise(sizes.cumsum()), 1):
            bands = [right[state, start:end, :width] for state, width in enumerate(after[q - CHARGES])]
            vectors.append(np.hstack(bands))
        return vectors

    def _pack(self, site: int, sectors: list[Sector]) -> tuple[Numbers, Numbers, Numbers, Ints]:
        while len(sectors[-1].right) == 0:
            sectors = sectors[:-1]
        before, _, after = self._sizes_around(site)
        middle = np.array([len(sector.right) for sector in sectors])
        sizes = (before, middle, after)
        left = blank_tensor(before, middle)
        right = blank_tensor(middle, after)
        store_neutral(left, right, sizes, *_factors(sectors[0], float))
        for q, sector in enumerate(sectors[1:], 1):
            store_charged(left, right, sizes, q, *_factors(sector, complex))
        return left, right, stack_grams([sector.gram for sector in sectors]), middle

    def _sizes_around(self, site: int) -> Sizes:
        return self.sizes[site], self.sizes[site + 1], self.sizes[site + 2]

    def _transfer(self, gate: Gate) -> Complexes:
        """The gate's transfer matrix in the basis I, Z, σ⁺, σ⁻."""
        transfer = self._transfers.get(gate)
        if transfer is None:
            basis = _BASES[len(gate.sites)]
            transfer = basis.conj().T @ gate.transfer @ basis
            self._transfers[gate] = transfer
        return transfer

    def _operands(self, site: int, gate: Gate, gram: Numbers, *, single: bool) -> list[Numbers]:
        """The two tensors, the Gram matrix and the transfer matrix, in one precision."""
        precision = np.complex64 if single else np.complex128
        _load_kernel(precision)
        arrays = (self.tensors[site], self.tensors[site + 1], gram, self._transfer(gate))
        return [np.asarray(array, precision) for array in arrays]


def _factors(sector: Sector, dtype: type) -> tuple[Numbers, Numbers]:
    return np.ascontiguousarray(sector.left, dtype), np.ascontiguousarray(sector.right, dtype)


@cache
def _load_kernel(precision: type) -> None:
    """Cut the identity on two sites, so that numba loads or compiles the kernel for this precision."""
    identity: Numbers = np.eye(4, 1).astype(precision).reshape(4, 1, 1)
    gram: Numbers = np.ones((1, 1), precision)
    gate: Numbers = np.eye(16).astype(precision)
    one = np.ones(1, np.int64)
    what = "the MPS kernel for wide bonds" if precision is np.complex64 else "the MPS kernel"
    with announcing(what, "half a minute"):
        variational_cut(identity, identity, gram, (one, one, one), gate, _NO_PROBES)
