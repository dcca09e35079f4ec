"""TEBD of the operator in TeNPy and in quimb, and Pauli propagation, set up as an expert would."""

from collections.abc import Callable

import numpy as np
import paulistrings
from tenpy.algorithms.tebd import TEBDEngine
from tenpy.linalg import np_conserved as npc
from tenpy.models.lattice import Chain
from tenpy.models.model import NearestNeighborModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import Site

from opspread.model.gates import Gate, fuse
from opspread.model.paulis import MATRICES
from opspread.reference.mps.engines.quimb_engine import QuimbEngine, to_quimb
from opspread.reference.mps.engines.u1_tensors import charge_operators
from opspread.reference.mps.tensors import Tensors, in_bases, right_canonical
from opspread.reference.mps.truncation import Limits

# I, Z, σ⁺, σ⁻ as normalised matrices, with their U(1) charges
STATES = np.array([np.eye(2), np.diag([1, -1]), [[0, 2**0.5], [0, 0]], [[0, 0], [2**0.5, 0]]]) / 2**0.5
PAIRS = np.array([np.kron(a, b) for a in STATES for b in STATES])
LEG = npc.LegCharge.from_qflat(npc.ChargeInfo([1]), [0, 0, 1, -1])
SITE = Site(LEG, ["I", "Z", "+", "-"], sort_charge=True)
PLAIN_SITE = Site(npc.LegCharge.from_trivial(4), ["I", "X", "Y", "Z"])

Step = tuple[Callable[[], object], Callable[[], float]]
"""A peer that is ready for some gates: the call that applies them, and one that then gives the mean length."""


def _charged(images: np.ndarray) -> npc.Array:
    matrix = np.einsum("aij,bij->ab", PAIRS.conj(), images).reshape(4, 4, 4, 4)
    legs = [SITE.leg, SITE.leg, SITE.leg.conj(), SITE.leg.conj()]
    ordered = matrix[np.ix_(*[SITE.perm] * 4)]
    return npc.Array.from_ndarray(ordered, legs, qtotal=[0], cutoff=1e-14, labels=["p0", "p1", "p0*", "p1*"])


def _truncation(max_bond: int, cutoff: float) -> dict[str, float]:
    return {"chi_max": max_bond, "trunc_cut": cutoff**0.5, "svd_min": 1e-14}


def mean_length(tensors: list[np.ndarray], identity: int = 0) -> float:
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
    return mean_length(tensors, state.sites[0].state_labels["I"])


def _charged_tensors(tensors: Tensors) -> list[npc.Array]:
    bonds = [np.linalg.eigh(-operator) for operator in charge_operators(tensors)]
    charges = [values.round().astype(int) for values, _ in bonds]
    legs = [npc.LegCharge.from_qflat(LEG.chinfo, part).bunch()[1] for part in charges]
    from_paulis = np.einsum("aij,bij->ab", STATES.conj(), MATRICES)[SITE.perm] / 2**0.5
    arrays = []
    for site, tensor in enumerate(tensors):
        full = from_paulis @ in_bases(tensor, bonds[site][1], bonds[site + 1][1])
        full *= charges[site][:, None, None] + SITE.leg.to_qflat() == charges[site + 1]
        arrays.append(npc.Array.from_ndarray(full, [legs[site], SITE.leg, legs[site + 1].conj()], qtotal=[0]))
    return arrays


def _tenpy_step(
    site: Site, arrays: list[npc.Array], gates: list[tuple[int, npc.Array]], max_bond: int, cutoff: float
) -> Step:
    labelled = [array.iset_leg_labels(["vL", "p", "vR"]) for array in arrays]
    values = [np.ones(array.shape[0]) for array in arrays] + [np.ones(1)]
    state = MPS([site] * len(arrays), labelled, values, unit_cell_width=len(arrays))
    state.compress_svd(_truncation(max_bond, cutoff))  # finds the Schmidt values, and drops opspread's spare vectors
    lattice = Chain(state.L, site, bc="open", bc_MPS="finite")
    model = NearestNeighborModel(lattice, [None] + [gates[0][1]] * (state.L - 1))  # `update_bond` does not use it
    engine = TEBDEngine(state, model, {"trunc_params": _truncation(max_bond, cutoff)})
    return lambda: [engine.update_bond(*gate) for gate in gates], lambda: _tenpy_length(state)


def tenpy_u1(tensors: Tensors, gates: list[Gate], max_bond: int, cutoff: float) -> Step:
    """With U(1) charges. Here and below, `fuse` folds the one-site gates in, so that the peer does not pay for them."""
    arrays = [(gate.sites[1], _charged(gate.matrix @ PAIRS @ gate.matrix.conj().T)) for gate in fuse(gates)]
    return _tenpy_step(SITE, _charged_tensors(tensors), arrays, max_bond, cutoff)


def tenpy_real(tensors: Tensors, gates: list[Gate], max_bond: int, cutoff: float) -> Step:
    def plain(array: np.ndarray, directions: list[int], labels: list[str] | None = None) -> npc.Array:
        legs = [npc.LegCharge.from_trivial(size, qconj=way) for size, way in zip(array.shape, directions, strict=True)]
        return npc.Array.from_ndarray(array, legs, labels=labels)

    arrays = [
        (gate.sites[1], plain(gate.transfer.reshape(4, 4, 4, 4), [1, 1, -1, -1], ["p0", "p1", "p0*", "p1*"]))
        for gate in fuse(gates)
    ]
    return _tenpy_step(PLAIN_SITE, [plain(tensor, [1, 1, -1]) for tensor in tensors], arrays, max_bond, cutoff)


def _trimmed(tensors: Tensors, cutoff: float) -> Tensors:
    """Without opspread's spare vectors."""
    state = to_quimb(tensors)
    state.compress(cutoff=cutoff)
    return right_canonical(_arrays(state))


def _arrays(state) -> Tensors:
    state.permute_arrays("lpr")
    return [array.reshape(bond, 4, -1) for array, bond in zip(state.arrays, [1, *state.bond_sizes()], strict=True)]


def quimb_real(tensors: Tensors, gates: list[Gate], max_bond: int, cutoff: float) -> Step:
    """Real tensors, and the orthogonality centre carried to and fro so that no sweep is wasted."""
    state, centre = to_quimb(_trimmed(tensors, cutoff)), {"cur_orthog": (0, 0)}
    layers: list[list[Gate]] = [[]]
    for gate in fuse(gates):
        if layers[-1] and gate.sites[0] <= layers[-1][-1].sites[1]:
            layers.append([])
        layers[-1].append(gate)

    def apply() -> None:
        for index, layer in enumerate(layers):
            backwards = index % 2
            for gate in layer[::-1] if backwards else layer:
                state.canonicalize_(gate.sites, info=centre)
                absorb = "left" if backwards else "right"
                state.gate_split_(gate.transfer, gate.sites, max_bond=max_bond, cutoff=cutoff, absorb=absorb)
                centre["cur_orthog"] = (gate.sites[1 - backwards],) * 2

    return apply, lambda: mean_length(_arrays(state))


def quimb_engine(tensors: Tensors, gates: list[Gate], max_bond: int, cutoff: float) -> Step:
    """opspread's own `engine="quimb"`, which swaps the sites of each distant gate together and back."""
    engine = QuimbEngine(_trimmed(tensors, cutoff), Limits(max_bond, cutoff, cutoff))
    return lambda: engine.apply(gates), lambda: mean_length(right_canonical(engine.real_tensors()))


def pauli_propagation(sites: int, gates: list[Gate], threshold: float) -> float:
    """The mean length of Z1 after the gates, if strings with a coefficient below `threshold` are dropped."""
    circuit = paulistrings.Circuit(sites)
    for gate in fuse(gates):
        (circuit.unitary_2q if gate.sites[1:] else circuit.unitary_1q)(*gate.sites, gate.matrix)
    start = paulistrings.PauliSum.from_strings({"Z" + "I" * (sites - 1): 1.0})
    strings = start.propagate(circuit, policy=paulistrings.truncation.coeff(threshold))
    lengths = np.frexp((strings.x_array() | strings.z_array())[:, 0].astype(float))[1]
    return float(np.average(lengths, weights=np.abs(strings.coefficients_array()) ** 2))
