"""What every engine promises to the code that drives it, and the fast cuts against plain ones."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from opspread import XXZ
from opspread.model.gates import SWAP, Gate
from opspread.model.problem import pose
from opspread.model.schedule import Trotter
from opspread.reference.mps.cuts.blocks import Block
from opspread.reference.mps.cuts.orthonormal import orthonormalise
from opspread.reference.mps.cuts.subspaces import schmidt_vectors
from opspread.reference.mps.engines.interface import start_engine
from opspread.reference.mps.engines.real_engine import RealEngine
from opspread.reference.mps.engines.u1_engine import U1Engine
from opspread.reference.mps.tensors import from_terms, left_grams, overlap, right_canonical
from opspread.reference.mps.truncation import Limits

from helpers.dense import hamiltonian_of, pauli_sum

ENGINES = ["u1", "real", "quimb"]


def fresh(name, model, limits, operator="Z3 + 0.4 Z2 Z4"):
    problem = pose(model, [1], operator)
    return start_engine(name, from_terms(problem.amplitudes, problem.sites), limits)


def through_a_file(state):
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, **state)
    file.seek(0)
    return dict(np.load(file))


def assert_same_bits(one, other):
    assert (one.discarded, one.bonds) == (other.discarded, other.bonds)
    for first, second in zip(one.real_tensors(), other.real_tensors(), strict=True):
        assert_array_equal(first, second)


CHAIN = XXZ.random(7, 1.5, seed=3)
RING = hamiltonian_of(CHAIN) + pauli_sum(7, (0.3, "XY", 1, 7), (-0.3, "YX", 1, 7), (0.2, "ZZ", 2, 4))


@pytest.fixture
def _early_widening(monkeypatch):
    """Lets narrow bonds, which are quick, take the paths of wide ones."""
    for engine in (U1Engine, RealEngine):
        monkeypatch.setattr(engine, "wide_bond", 16)
        monkeypatch.setattr(engine, "widening_bond", 16)


@pytest.mark.usefixtures("_early_widening")
@pytest.mark.parametrize(
    ("model", "limits", "steps"),
    [(CHAIN, Limits(24, 1e-9, 1e-12), 12), (CHAIN, Limits(10, 0, 0), 4), (RING, Limits(24, 1e-9, 1e-12), 3)],
)
@pytest.mark.parametrize("name", ENGINES)
def test_stopping_after_every_step_changes_no_bit(name, model, limits, steps):
    schedule = Trotter(pose(model, [1], None).model, 0.3, 2)
    steady, stopped = fresh(name, model, limits), fresh(name, model, limits)
    for gates in [schedule.first] + [schedule.later] * steps:
        state, stopped = through_a_file(stopped.state()), fresh(name, model, limits)
        stopped.restore(state)
        steady.copy().apply(schedule.closing(0.4))  # A branch must leave the trunk alone.
        for engine in (steady, stopped):
            engine.apply(gates)
        assert_same_bits(steady, stopped)
    assert steady.discarded > 1e-6


def filled(name, bond=40):
    """An engine with full bonds in the middle of `CHAIN`, and the next gate on sites 4 and 5."""
    schedule, engine = Trotter(CHAIN, 0.3, 2), fresh(name, CHAIN, Limits(bond, 1e-12, 1e-12))
    engine.apply(schedule.gates(3))
    return engine, next(gate for gate in schedule.later if gate.sites == (3, 4))


def plain_block(tensors, gate):
    """The block after the gate, the Gram matrix of its rows, and its left tensor before the gate."""
    site = gate.sites[0]
    left, right = tensors[site : site + 2]
    theta = np.einsum("stuv,aum,mvb->astb", gate.transfer.reshape(4, 4, 4, 4), left, right, optimize=True)
    rows = 4 * len(left)
    return theta.reshape(rows, -1), np.kron(left_grams(tensors)[site], np.eye(4)), left.reshape(rows, -1)


def plain_variational_cut(tensors, gate):
    """The twin of the kernel and of `subspaces.iterate`: dense, real, in double precision, with the exact loss."""
    theta, gram, old = plain_block(tensors, gate)
    basis = np.linalg.qr(theta.T @ gram @ old)[0]
    rest = theta - theta @ basis @ basis.T
    site, bond = gate.sites[0], basis.shape[1]
    pair = [(theta @ basis).reshape(-1, 4, bond), basis.T.reshape(bond, 4, -1)]
    return [*tensors[:site], *pair, *tensors[site + 2 :]], np.vdot(rest, gram @ rest)


def twin_of(engine):
    """The same operator with Gram matrices that are exact, as the plain cuts take them."""
    return type(engine)(right_canonical(engine.real_tensors()), engine.limits)


@pytest.mark.parametrize(("wide_bond", "single"), [(99, False), (16, False), (16, True)])
@pytest.mark.parametrize("name", ["u1", "real"])
def test_the_variational_cut_matches_its_plain_twin(name, wide_bond, single):
    engine, gate = filled(name)
    engine = twin_of(engine)
    engine.wide_bond = wide_bond
    expected, loss = plain_variational_cut(engine.real_tensors(), gate)
    cuts = [engine._variational_cut(3, gate, single=single, turn=turn) for turn in range(16)]
    engine._accept(3, cuts[0])
    missing = 1 - overlap(right_canonical(engine.real_tensors()), right_canonical(expected))
    assert abs(missing) < (1e-11 if single else 1e-14) < loss / 1000
    losses = [cut.lost for cut in cuts]
    assert np.mean(losses) == pytest.approx(loss, rel=1e-6 if wide_bond == 99 else 0.1)
    assert_allclose(losses, loss, rtol=0.6)


@pytest.mark.usefixtures("_early_widening")
@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("name", ["u1", "real"])
def test_a_widened_cut_loses_little_more_than_the_schmidt_tail(name, swapped):
    engine, gate = filled(name, 25)
    engine, gate = twin_of(engine), Gate(gate.sites, SWAP @ gate.matrix, "") if swapped else gate
    theta, gram, _ = plain_block(engine.real_tensors(), gate)
    blocks = engine._blocks(3, gate, engine.grams[3], single=True)
    start = None if swapped else engine._variational_cut(3, gate, single=True, turn=0)
    cut = engine._widened_cut(3, blocks, start)
    assert cut.bond >= 24
    assert cut.lost == pytest.approx(np.linalg.eigvalsh(theta.T @ gram @ theta)[: -cut.bond].sum(), rel=0.25)


@pytest.mark.parametrize("precision", [np.float32, np.complex64, np.float64, np.complex128])
@pytest.mark.parametrize("closeness", [1, 1e-2, 1e-5, 0])
def test_rows_come_out_orthonormal_however_dependent(precision, closeness):
    real, imaginary = np.random.default_rng(1).normal(size=(2, 20, 70))
    rows = real + 1j * imaginary if np.dtype(precision).kind == "c" else real
    rows[7] = rows[2] + closeness * rows[7]
    rows = (rows * np.logspace(0, -10, 20)[:, None]).astype(precision)
    basis, rounding = orthonormalise(rows), 100 * np.finfo(precision).eps
    assert_allclose(basis @ basis.conj().T, np.eye(20), atol=1e-10 + rounding * (1 + 30 * (closeness == 1e-2)))
    assert_allclose(rows[:5] @ basis[:5].conj().T @ basis[:5], rows[:5], atol=rounding)


@pytest.mark.usefixtures("_early_widening")
@pytest.mark.parametrize("name", ["u1", "real"])
def test_single_precision_waits_until_the_cut_may_lose_more_than_it_rounds(name):
    model = XXZ.random(6, 1.5, seed=3)
    gates = list(Trotter(model, 0.3, 2).gates(3))
    tuned, plain = (fresh(engine, model, Limits(64, 1e-14, 1e-14)) for engine in (name, "quimb"))
    for engine in (tuned, plain):
        engine.apply(gates)
    assert max(tuned.bonds) > 60
    assert tuned.discarded < 1e-12
    assert overlap(*(right_canonical(engine.real_tensors()) for engine in (tuned, plain))) > 1 - 1e-12


def exact_twin(engine):
    """The same operator in an engine that diagonalises every block."""
    twin = twin_of(engine)
    twin._cut = lambda site, gate, _: twin._exact_cut(site, gate)
    return twin


def infidelity(one, other):
    return 1 - overlap(right_canonical(one.real_tensors()), right_canonical(other.real_tensors()))


def calls_of(engine, method):
    """A list that grows with each call."""
    calls, original = [], getattr(engine, method)
    setattr(engine, method, lambda *arguments: calls.append(arguments) or original(*arguments))
    return calls


def hop(angle):
    """A lopsided, complex gate that conserves total Z."""
    stay, move = np.cos(angle), np.sin(angle) * np.exp(0.7j)
    return np.array([[1, 0, 0, 0], [0, stay, move, 0], [0, -move.conjugate(), stay, 0], [0, 0, 0, np.exp(1j * angle)]])


@pytest.mark.usefixtures("_early_widening")
@pytest.mark.parametrize(("angle", "returns"), [(0.1, 4), (1.1, 0)])
@pytest.mark.parametrize("name", ["u1", "real"])
def test_swaps_back_start_from_the_earlier_bonds_only_after_a_gentle_gate(name, angle, returns):
    engine = twin_of(filled(name, 32)[0])
    exact, wide = exact_twin(engine), twin_of(engine)
    wide.limits = Limits(64, 0, 0)
    calls = calls_of(engine, "_returning_cut")
    for each in (engine, exact, wide):
        each.apply([Gate((0, 5), hop(angle), "")])
    fast, slow = infidelity(engine, wide), infidelity(exact, wide)
    assert len(calls) == returns
    assert 1e-6 < fast < 1.15 * slow
    assert engine.discarded == pytest.approx(exact.discarded, rel=0.25)


@pytest.mark.usefixtures("_early_widening")
@pytest.mark.parametrize("name", ["u1", "real"])
def test_a_swap_back_starts_afresh_if_the_next_bond_was_cut_in_between(name):
    engine = twin_of(filled(name, 32)[0])
    exact, calls = exact_twin(engine), calls_of(engine, "_returning_cut")
    for each in (engine, exact):
        each.apply([Gate((2, 3), SWAP, ""), Gate((3, 4), hop(0.1), ""), Gate((2, 3), SWAP, "")])
    assert not calls
    assert engine.discarded == pytest.approx(exact.discarded, rel=0.25)


@pytest.mark.usefixtures("_early_widening")
@pytest.mark.parametrize("name", ["u1", "real"])
def test_the_cheap_cuts_of_a_full_bond_err_less_than_exact_cuts_of_a_quarter_narrower_one(name):
    engine = twin_of(filled(name, 32)[0])
    exact, wide = exact_twin(engine), twin_of(engine)
    exact.limits, wide.limits = Limits(24, 1e-12, 1e-12), Limits(64, 1e-14, 1e-14)
    gates = list(Trotter(CHAIN, 0.2, 2).gates(4))
    for each in (engine, exact, wide):
        each.apply(gates)
    fast, slow = infidelity(engine, wide), infidelity(exact, wide)
    assert 1e-4 < fast < slow


@pytest.mark.parametrize("shape", [(5, 40), (40, 5), (0, 40)])
def test_schmidt_vectors_of_a_lopsided_block(shape):
    rng = np.random.default_rng(2)
    theta, scales = rng.normal(size=shape) + 1j * rng.normal(size=shape), np.logspace(0, -3, shape[0])[:, None]
    weights, rows = schmidt_vectors(Block(theta, lambda matrix: scales**2 * matrix))
    _, values, vectors = np.linalg.svd(scales * theta, full_matrices=False)
    assert_allclose(weights, values**2, rtol=1e-7)
    assert_allclose(abs(rows @ vectors.conj().T), np.eye(len(values)), atol=1e-7)
