"""TEBD of the operator in TeNPy and in quimb, set up as an expert would."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import quimb.tensor as qtn
from tenpy.algorithms.tebd import TEBDEngine
from tenpy.linalg import np_conserved as npc
from tenpy.models.lattice import Chain
from tenpy.models.model import NearestNeighborModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import Site

from opspread import XXZ
from opspread.model.gates import Gate, fuse
from opspread.model.paulis import MATRICES
from opspread.model.schedule import Trotter

# I, Z, σ⁺, σ⁻ as normalised matrices, with their U(1) charges
STATES = np.array([np.eye(2), np.diag([1, -1]), [[0, 2**0.5], [0, 0]], [[0, 0], [2**0.5, 0]]]) / 2**0.5
PAIRS = np.array([np.kron(a, b) for a in STATES for b in STATES])
LEG = npc.LegCharge.from_qflat(npc.ChargeInfo([1]), [0, 0, 1, -1])
SITE = Site(LEG, ["I", "Z", "+", "-"], sort_charge=True)


def fused_gates(chain: XXZ, time: float, dt: float, order: int) -> list[Gate]:
    """opspread's own gates, with the field rotations folded in so that the peer does not pay for them."""
    schedule = Trotter(chain, dt, order)
    first, later, closing = fuse(schedule.first), fuse(schedule.later), fuse(schedule.closing(time))
    return first + later * (schedule.steps(time) - 1) + closing


def _charged(images: np.ndarray) -> npc.Array:
    matrix = np.einsum("aij,bij->ab", PAIRS.conj(), images).reshape(4, 4, 4, 4)
    legs = [SITE.leg, SITE.leg, SITE.leg.conj(), SITE.leg.conj()]
    ordered = matrix[np.ix_(*[SITE.perm] * 4)]
    return npc.Array.from_ndarray(ordered, legs, qtotal=[0], cutoff=1e-14, labels=["p0", "p1", "p0*", "p1*"])


def _engine(chain: XXZ, max_bond: int, cutoff: float, **options: object) -> TEBDEngine:
    one, x, y, z = MATRICES
    shares = chain.fields / np.r_[2, np.full(chain.sites - 2, 4), 2]
    coupling = (chain.hopping * (np.kron(x, x) + np.kron(y, y)) + chain.delta * np.kron(z, z)) / 4
    bonds = [coupling + a * np.kron(z, one) + b * np.kron(one, z) for a, b in pairwise(shares)]
    lattice = Chain(chain.sites, SITE, bc="open", bc_MPS="finite")
    model = NearestNeighborModel(lattice, [None] + [_charged(PAIRS @ h - h @ PAIRS) for h in bonds])
    labels = ["Z"] + ["I"] * (chain.sites - 1)
    state = MPS.from_product_state(lattice.mps_sites(), labels, dtype=complex, unit_cell_width=chain.sites)
    truncation = {"chi_max": max_bond, "trunc_cut": cutoff**0.5, "svd_min": 1e-14}
    return TEBDEngine(state, model, {"trunc_params": truncation, **options})


def _mean_length(tensors: list[np.ndarray], identity: int) -> float:
    grams = [np.ones((1, 1))]
    for tensor in tensors:
        grams.append(np.tensordot(tensor.conj(), np.tensordot(grams[-1], tensor, 1), ((0, 1), (0, 1))))
    blank, shorter = np.ones(1), 0.0
    for tensor, gram in zip(tensors[::-1], grams[-2::-1], strict=True):
        blank = tensor[:, identity] @ blank
        shorter += (blank.conj() @ gram @ blank).real / grams[-1].item().real
    return len(tensors) - shorter


def _tenpy_length(state: MPS) -> float:
    tensors = [state.get_B(site).transpose(["vL", "p", "vR"]).to_ndarray() for site in range(state.L)]
    return _mean_length(tensors, SITE.state_labels["I"])


def tenpy_with_gates(chain: XXZ, gates: list[Gate], max_bond: int, cutoff: float) -> float:
    engine = _engine(chain, max_bond, cutoff)
    arrays = {gate: _charged(gate.matrix @ PAIRS @ gate.matrix.conj().T) for gate in set(gates) if gate.sites[1:]}
    for gate in gates:
        if gate in arrays:  # the lone rotation of an end site, in the closing gates, changes no length
            engine.update_bond(gate.sites[1], arrays[gate])
    return _tenpy_length(engine.psi)


def tenpy_native(
    chain: XXZ, times: np.ndarray, dt: float, max_bond: int, cutoff: float, give_up: Callable[[int, float], bool]
) -> list[float]:
    """With TeNPy's best splitting, at evenly spaced times, until `give_up(index, length)`."""
    steps = int(np.ceil(times[0] / dt))
    engine = _engine(chain, max_bond, cutoff, order="4_opt", max_trunc_err=1.0, dt=times[0] / steps, N_steps=steps)
    lengths = []
    for index in range(len(times)):
        engine.run()
        lengths.append(_tenpy_length(engine.psi))
        if give_up(index, lengths[-1]):
            break
    return lengths


def quimb_with_gates(chain: XXZ, gates: list[Gate], max_bond: int, cutoff: float) -> float:
    """Real tensors, and the orthogonality centre carried to and fro so that no sweep is wasted."""
    state = qtn.MPS_product_state([np.eye(4)[3]] + [np.eye(4)[0]] * (chain.sites - 1))
    centre = {"cur_orthog": (0, 0)}
    layers: list[list[Gate]] = [[]]
    for gate in (gate for gate in gates if gate.sites[1:]):
        if layers[-1] and gate.sites[0] <= layers[-1][-1].sites[1]:
            layers.append([])
        layers[-1].append(gate)
    for index, layer in enumerate(layers):
        backwards = index % 2
        for gate in layer[::-1] if backwards else layer:
            state.canonicalize_(gate.sites, info=centre)
            absorb = "left" if backwards else "right"
            state.gate_split_(gate.transfer, gate.sites, max_bond=max_bond, cutoff=cutoff, absorb=absorb)
            centre["cur_orthog"] = (gate.sites[1 - backwards],) * 2
    state.permute_arrays("lpr")
    bonds = [1, *state.bond_sizes()]
    return _mean_length([array.reshape(bond, 4, -1) for array, bond in zip(state.arrays, bonds, strict=True)], 0)
