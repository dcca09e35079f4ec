"""Observables of an operator held as normalised right-canonical tensors."""

import numpy as np

from opspread.base.arrays import Codes, Floats, Numbers
from opspread.model.paulis import I, otoc_of
from opspread.model.results import Observables
from opspread.reference.mps.tensors import Tensors, carry, is_identity, left_grams, occupied_sites

_DRAWS_AT_ONCE = 10_000


def measure(tensors: Tensors, extras: frozenset[str]) -> Observables:
    """P(l), P(m), and what `extras` names apart from the autocorrelation and the magic, all exact."""
    occupied = occupied_sites(tensors) or [0]
    before = occupied[0]  # The identities at both ends are left out, and the results are padded in their place.
    after = len(tensors) - 1 - occupied[-1]
    tensors = tensors[occupied[0] : occupied[-1] + 1]

    grams = left_grams(tensors)
    tails = _identity_tails(tensors)
    identity_weight = tails[0].item() ** 2
    # For each site, the (left bond, X Y Z) amplitudes of the strings that end there.
    endings = [tensor[:, 1:] @ tail for tensor, tail in zip(tensors, tails[1:], strict=True)]
    lengths = [np.vdot(ending, gram @ ending) for ending, gram in zip(endings, grams[:-1], strict=True)]
    p_length = np.r_[identity_weight, np.pad(lengths, (before, after))].clip(0)
    p_mass = np.pad(_masses(tensors), (0, before + after)).clip(0)

    p_width = p_left = density = otoc = None
    if "p_width" in extras:
        p_width = np.pad(_widths(tensors, endings), (0, before + after)).clip(0)
        p_width[0] += identity_weight
    if "p_left" in extras:
        p_left = np.r_[identity_weight, np.pad(_beginnings(tensors), (before, after))]
    if "density" in extras or "otoc" in extras:
        letters = np.pad(_letters(tensors, grams), ((before, after), (0, 0))).clip(0)
        density = letters[:, 1:].sum(axis=1)
        otoc = otoc_of(letters)
    observables = Observables(
        p_length=p_length, p_mass=p_mass, p_width=p_width, p_left=p_left, density=density, otoc=otoc
    )
    if "entropy" in extras or "renyi2" in extras:
        spectra: list[Numbers] = [np.linalg.eigvalsh(gram) for gram in grams[1:-1]]
        unentangled: list[Numbers] = [np.ones(1)]
        return observables.with_entropies(unentangled * before + spectra + unentangled * after)
    return observables


def _identity_tails(tensors: Tensors) -> list[Floats]:
    """For each bond, the amplitudes of all identities to its right."""
    tails = [np.ones(1)]
    for tensor in reversed(tensors):
        tails.append(tensor[:, I] @ tails[-1])
    return tails[::-1]


def _beginnings(tensors: Tensors) -> Floats:
    """For each site, the weight of the strings whose first non-identity stands there."""
    weights = np.zeros(len(tensors))
    blank = np.ones(1)  # the amplitudes of all identities so far
    for site, tensor in enumerate(tensors):
        branches = np.tensordot(blank, tensor, axes=1)  # (Pauli, right bond)
        weights[site] = np.square(branches[1:]).sum()
        blank = branches[I]
    return weights


def _letters(tensors: Tensors, grams: list[Floats]) -> Floats:
    """The (site, Pauli) probabilities of each site's letter."""
    letters = np.zeros((len(tensors), 4))
    for site, tensor in enumerate(tensors):
        weighted = np.tensordot(grams[site], tensor, axes=1)  # (left bond, Pauli, right bond)
        letters[site] = np.einsum("apb,apb->p", weighted, tensor)
    return letters


def _masses(tensors: Tensors) -> Numbers:
    """P(m), counted from both ends to the middle, which halves the cost."""
    middle = len(tensors) // 2
    mirrored = [np.ascontiguousarray(tensor.T) for tensor in reversed(tensors[middle:])]
    left = _grams_by_mass(tensors[:middle])
    right = _grams_by_mass(mirrored)
    joint = left.reshape(len(left), -1) @ right.reshape(len(right), -1).T  # (mass on the left, mass on the right)
    masses = np.add.outer(range(len(left)), range(len(right)))
    return np.bincount(masses.ravel(), joint.ravel())


def _grams_by_mass(tensors: Tensors) -> Floats:
    """The Gram matrix after these sites, split by the number of non-identities: (mass, bond, bond)."""
    grams = np.ones((1, 1, 1))
    for tensor in tensors:
        same_mass = carry(grams, tensor[:, :1])
        one_more = carry(grams, tensor[:, 1:])
        grams = np.concatenate([same_mass, one_more[-1:]])
        grams[1:-1] += one_more[:-1]
    return grams


def _widths(tensors: Tensors, endings: list[Floats]) -> Floats:
    """The weight of the strings whose last non-identity stands 0, 1, 2, ... sites after their first."""
    widths = np.zeros(len(tensors))
    blank = np.ones((1, 1))  # the Gram matrix of all identities so far
    begun = np.zeros((0, 1, 1))  # those of the strings that began 1, 2, ... sites ago
    for site, (tensor, ending) in enumerate(zip(tensors, endings, strict=True)):
        by_width = np.concatenate([blank[None], begun])  # (width, bond, bond)
        widths[: site + 1] += (by_width * (ending @ ending.T)).sum(axis=(1, 2))
        beginning_here = carry(blank, tensor[:, 1:])
        begun = np.concatenate([beginning_here[None], carry(begun, tensor)])
        blank = carry(blank, tensor[:, :1])
    return widths


def sample(tensors: Tensors, count: int, rng: np.random.Generator) -> tuple[Codes, Floats]:
    """Independent (draw, site) Pauli strings from Π, and the logarithm of the probability of each."""
    strings = np.zeros((count, len(tensors)), np.uint8)
    logs = np.zeros(count)
    for start in range(0, count, _DRAWS_AT_ONCE):
        draws = np.arange(min(_DRAWS_AT_ONCE, count - start))
        prefixes = np.ones((len(draws), 1))  # (draw, bond): the normalised amplitudes of the letters so far
        for site, tensor in enumerate(tensors):
            if is_identity(tensor):
                continue
            branches = prefixes @ tensor.reshape(len(tensor), -1)
            branches = branches.reshape(len(draws), 4, -1)  # (draw, Pauli, right bond)
            weights = np.einsum("dpb,dpb->dp", branches, branches)
            paulis = _draw_paulis(weights, rng)
            probabilities = weights[draws, paulis]
            prefixes = branches[draws, paulis] / np.sqrt(probabilities[:, None])
            strings[start + draws, site] = paulis
            logs[start + draws] += np.log(probabilities)
    return strings, logs


def _draw_paulis(weights: Floats, rng: np.random.Generator) -> Numbers:
    """One Pauli for each row of the (draw, Pauli) weights."""
    edges = weights.cumsum(axis=1)
    points = rng.random((len(weights), 1)) * edges[:, 3:]
    return np.count_nonzero(edges[:, :3] <= points, axis=1)


def magic(tensors: Tensors, count: int, rng: np.random.Generator) -> tuple[float, float]:
    """-ln Σ Π², as the mean of Π over drawn strings, with its standard error."""
    _, logs = sample(tensors, count, rng)
    largest = logs.max()
    scaled = np.exp(logs - largest)
    error = scaled.std(ddof=1) / np.sqrt(count) / scaled.mean()
    return 0.0 - largest - np.log(scaled.mean()), error  # A bare minus would give -0.0 for a single string.
