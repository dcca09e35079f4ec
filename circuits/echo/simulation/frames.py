"""A compiled Clifford echo under Pauli noise, at any width, by following each shot's Pauli frame.

Without errors the calibration reads known bits. A shot differs from it by a Pauli string, its frame, which each block
permutes and multiplies by an error. O counts as an error that is certain.

stim cannot take such a circuit as it stands, for two reasons. Every random state has gates of its own, which routing
can move into the middle of the circuit. And a compiler splits Clifford gates into rotations by any angles, so that a
block is a Clifford gate only between tilted axes. Each qubit therefore carries its axes along, and the noise of a block
is twirled about them. That changes nothing unless the noise tells apart the axes that are tilted into each other.
"""

from functools import cache
from itertools import permutations, product

import numpy as np

from opspread.base.arrays import Codes, Floats, Ints
from opspread.base.errors import BackendError
from opspread.circuits.echo.simulation.kernels.pauli_vectors import PLANES
from opspread.circuits.echo.simulation.program import NO_ROTATION, Program, program_of
from opspread.circuits.noise.blocks import kron
from opspread.circuits.noise.steps import Channel, NoisyCircuit
from opspread.model.paulis import COMMUTATION, Z

_ROUNDING = 1e-6
_SIGNS = np.kron(COMMUTATION, COMMUTATION)
_IDENTITIES = {1: np.eye(4), 2: np.eye(16)}


class Frames:
    def __init__(self, noisy: NoisyCircuit, program: Program) -> None:
        ideal_steps = [
            step._replace(matrix=_IDENTITIES[len(step.qubits)]) if isinstance(step, Channel) else step
            for step in noisy.steps
        ]
        self._noisy = program
        self._ideal = program_of(
            noisy._replace(steps=ideal_steps), len(program.slopes)
        )  # with the same blocks and angles

    def sample(self, values: Floats, kinds: list[int], shots: Ints, flips: Codes, rng: np.random.Generator) -> Codes:
        """(kind, shot, site) outcomes under (signal or calibration, row, parameter) `values`.

        The `flips` are what each row's calibration reads without errors.
        """
        program = self._noisy
        angles = program.angles(values)
        labels = [_labels(column) for column in angles[1].T]  # Rows that agree in one kind agree in the other.
        row_of_shot = np.repeat(np.arange(len(shots)), shots)
        frames = np.zeros((program.qubits, len(kinds), len(row_of_shot)), np.uint8)
        axes = np.tile(np.eye(4), (program.qubits, len(shots), 1, 1))
        axes_labels = np.zeros((program.qubits, len(shots)), np.int64)
        for block, (number, first, second) in enumerate(program.blocks):
            own_angles = program.factors[program.starts[number] : program.starts[number + 1], 1]
            own_labels = [labels[angle] for angle in own_angles if angle != NO_ROTATION]
            rows, version = _versions([axes_labels[first], axes_labels[second], *own_labels])
            before = kron(axes[first, rows], axes[second, rows])
            after, images, chances = self._block(block, angles[:, rows], before)
            for qubit, new in zip((first, second), after, strict=True):
                axes[qubit] = new[version]
                axes_labels[qubit] = _labels_of_matrices(new)[version]
            version_of_shot = version[row_of_shot]
            for index, kind in enumerate(kinds):
                pair = images.ravel().take(16 * version_of_shot + (4 * frames[first, index] + frames[second, index]))
                pair ^= _draw_errors(chances[kind], version_of_shot, rng)
                frames[first, index], frames[second, index] = pair >> 2, pair & 3
        _require(abs(axes[program.measured, :, Z, Z] - 1).max() < _ROUNDING)
        letters = frames[program.measured].transpose(1, 2, 0)
        bits = flips[row_of_shot] ^ ((letters != 0) & (letters != Z))
        chances = np.where(bits, program.misreading[:, 1], program.misreading[:, 0])
        return np.ascontiguousarray(bits ^ (rng.random(bits.shape) < chances))

    def _block(self, block: int, angles: Floats, before: Floats) -> tuple[list[Floats], Codes, Floats]:
        """For some versions of a block: the new axes of its qubits, the image of each string, and the errors' chances.

        The chances have the axes (signal or calibration, version, string).
        """
        ideal = _matrices(self._ideal, block, angles) @ before
        after = [_axes_of(ideal[1][:, strings]) for strings in ([4, 8, 12], [1, 2, 3])]
        untilt = kron(*after).swapaxes(-1, -2)
        signal, clifford = untilt @ ideal
        _require(abs(clifford - clifford.round()).max() < _ROUNDING)
        _require(abs(abs(signal) - abs(clifford)).max() < _ROUNDING)  # O is a Pauli string.
        noisy = untilt @ _matrices(self._noisy, block, angles) @ before
        fidelities = (noisy * clifford).sum(axis=-1)
        return after, abs(clifford).argmax(axis=1).astype(np.uint8), np.maximum(fidelities @ _SIGNS / 16, 0)


def _require(is_clifford: bool | np.bool_) -> None:
    if not is_clifford:
        raise BackendError("The compiled circuit is not a Clifford circuit, and too wide for any other simulation.")


def _labels(values: Floats | Ints) -> Ints:
    """Small numbers that are equal where the values are."""
    if (values == values[0]).all():
        return np.zeros(len(values), np.int64)
    return np.unique(values, return_inverse=True)[1]


def _labels_of_matrices(matrices: Floats) -> Ints:
    seen: dict[bytes, int] = {}
    rounded = np.rint(matrices * 1e9).astype(np.int64)
    return np.array([seen.setdefault(matrix.tobytes(), len(seen)) for matrix in rounded])


def _versions(labels: list[Ints]) -> tuple[Ints, Ints]:
    """One row for each distinct set of labels, and for every row the number of its set."""
    version = np.zeros_like(labels[0])
    for each in labels:
        if each.any():
            version = _labels(version * len(each) + each)
    rows = np.zeros(version.max() + 1, np.int64)
    rows[version] = np.arange(len(version))
    return rows, version


def _matrices(program: Program, block: int, angles: Floats) -> Floats:
    """The transfer matrices of a block under (..., angle) `angles`."""
    number = program.blocks[block, 0]
    matrices = np.broadcast_to(np.eye(16), (*angles.shape[:-1], 16, 16))
    for channel, angle, place in program.factors[program.starts[number] : program.starts[number + 1]]:
        matrices = program.channels[channel] @ matrices
        if angle != NO_ROTATION:
            turn = angles[..., angle, None, None]
            with_x, with_y = PLANES[place].T
            x, y = matrices[..., with_x, :], matrices[..., with_y, :]
            matrices[..., with_x, :] = np.cos(turn) * x - np.sin(turn) * y
            matrices[..., with_y, :] = np.sin(turn) * x + np.cos(turn) * y
    return matrices


def _axes_of(rows: Floats) -> Floats:
    """A qubit's axes, from the (version, 3, 16) rows of a block that hold its X, Y and Z with I on the other qubit.

    Three columns are not zero there, and they are the axes. They are ordered and signed to lie nearest to X, Y and Z.
    """
    columns = np.argsort((rows**2).sum(axis=1), axis=1)[:, None, -3:]
    left, _, right = np.linalg.svd(np.take_along_axis(rows, columns, axis=2))
    found = left @ right  # Without this, the rounding of their lengths would double at every block.
    found *= np.sign(np.linalg.det(found))[:, None, None]
    relabellings = _rotations_of_a_cube()
    nearest = np.einsum("vab,rba->vr", found, relabellings).argmax(axis=1)
    axes = np.tile(np.eye(4), (len(rows), 1, 1))
    axes[:, 1:, 1:] = found @ relabellings[nearest]
    return axes


@cache
def _rotations_of_a_cube() -> Floats:
    orders, signs = permutations(range(3)), product((1, -1), repeat=3)
    symmetries = np.array([np.eye(3)[list(order)] * sign for order, sign in product(orders, signs)])
    return symmetries[np.linalg.det(symmetries) > 0]


def _draw_errors(chances: Floats, versions: Ints, rng: np.random.Generator) -> Codes:
    """A string for each shot, by the (version, string) `chances`."""
    cumulative = chances.cumsum(axis=1)
    cumulative /= cumulative[:, -1:]
    levels = rng.random(len(versions))
    struck = np.flatnonzero(levels >= cumulative[:, 0].min())
    errors = np.zeros(len(versions), np.uint8)
    errors[struck] = (cumulative[versions[struck]] <= levels[struck, None]).sum(axis=1)
    return errors
