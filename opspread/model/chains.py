"""The Hamiltonians: the XXZ chain, ℓ-bits, and any sum of Pauli strings."""

from collections.abc import Sized
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from opspread.base.arrays import Floats
from opspread.base.errors import InputError, shown
from opspread.base.limits import MAX_COUPLINGS, MAX_SEED, MAX_SITES, real, real_array, whole
from opspread.model.paulis import PauliSum, X, Y, Z, collect

# A seed and a realization have one stream of random numbers for the fields, and another for the couplings.
_FIELD_STREAM = 0
_COUPLING_STREAM = 1


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """Any real sum of Pauli strings."""

    sites: int
    terms: PauliSum


@dataclass(frozen=True, eq=False, init=False)
class XXZ:
    """An open XXZ chain of spins ½ in on-site fields.

    With the Pauli matrices X, Y and Z, its Hamiltonian on L sites is

        H = Σ_{j<L} [(hopping/4) (X_j X_{j+1} + Y_j Y_{j+1}) + (delta/4) Z_j Z_{j+1}]
            + Σ_j [(h_j/2) Z_j + transverse X_j].

    In the spin operators S = σ/2, the couplings are therefore `hopping` and `delta`, and the field is h_j.
    The transverse field alone multiplies the Pauli matrix itself. Operators evolve as O(t) = exp(iHt) O exp(−iHt).

    Sites count from 1: h_1 is `fields[0]`, the operator "Z1" lies on that site, and it is Qiskit's qubit 0.
    A chain cannot be changed once it is made.

    Args:
        fields: The field h_j of each site. Their number sets the length of the chain, from 1 to 10,000.
        delta: The ZZ coupling Δ. At 0, and without a transverse field, the chain is one of free fermions.
        hopping: The XX + YY coupling.
        transverse: A uniform X field. Unless it is 0, total Z is not conserved.

    Attributes:
        fields: The fields, as a read-only array.
        delta: The ZZ coupling.
        hopping: The XX + YY coupling.
        transverse: The X field.

    Raises:
        InputError: If a value is not a finite real number, or `fields` is not a flat list of 1 to 10,000 of them.

    Examples:
        On two sites without fields, Z1 becomes Z2 at t = π.

        >>> import math
        >>> import opspread
        >>> chain = opspread.XXZ([0.0, 0.0])
        >>> result = opspread.solve(chain, [0, math.pi / 2, math.pi])
        >>> result.length.values.round(3).tolist()
        [1.0, 1.75, 2.0]
    """

    fields: Floats
    delta: float
    hopping: float
    transverse: float
    _drawn_with: dict[str, float] = field(repr=False)

    def __init__(self, fields: ArrayLike, delta: float = 1.0, hopping: float = 1.0, transverse: float = 0.0) -> None:
        vars(self).update(
            fields=_fields(fields),
            delta=real("delta", delta),
            hopping=real("hopping", hopping),
            transverse=real("transverse", transverse),
            _drawn_with={},
        )

    @classmethod
    def random(
        cls,
        sites: int,
        disorder: float,
        *,
        delta: float = 1.0,
        hopping: float = 1.0,
        transverse: float = 0.0,
        seed: int | None = None,
        realization: int = 0,
    ) -> Self:
        """Draw a chain whose fields are uniform between −disorder and disorder.

        A seed and a realization fix one pattern of fields: `disorder` scales it, and more sites extend it.
        A result records the seed as `model_seed`, also if it was not given.

        Args:
            sites: The length L of the chain, from 1 to 10,000.
            disorder: The strength W of the disorder, at least 0.
            delta: The ZZ coupling Δ.
            hopping: The XX + YY coupling.
            transverse: A uniform X field.
            seed: A whole number from 0 up that fixes the fields. By default a fresh one is drawn.
            realization: Which of the seed's independent chains to take, from 0 up.

        Returns:
            The chain.

        Raises:
            InputError: If an argument is not a number in its range.

        Examples:
            >>> import opspread
            >>> opspread.XXZ.random(3, disorder=2, seed=1).fields.round(2).tolist()
            [1.53, 1.58, -1.19]
            >>> opspread.XXZ.random(4, disorder=4, seed=1).fields.round(2).tolist()
            [3.05, 3.16, -2.38, -0.88]

            An average over disorder takes a list of realizations.

            >>> chains = [opspread.XXZ.random(4, 2, seed=1, realization=k) for k in range(10)]
        """
        sites = whole("sites", sites, 1, MAX_SITES)
        disorder = real("disorder", disorder, low=0)
        seed = as_seed(seed)
        fields = disorder * _uniform(sites, seed, realization, _FIELD_STREAM)
        chain = cls(fields, delta, hopping, transverse)
        chain._drawn_with.update(disorder=disorder, model_seed=seed, realization=int(realization))
        return chain

    @property
    def sites(self) -> int:
        """The length L of the chain.

        Examples:
            >>> import opspread
            >>> opspread.XXZ([0.9, -0.4, 0.2]).sites
            3
        """
        return len(self.fields)

    @cached_property
    def _terms(self) -> PauliSum:
        terms: PauliSum = {}
        for site, strength in enumerate(self.fields):
            terms[((site, Z),)] = strength / 2
            terms[((site, X),)] = self.transverse
        for site in range(self.sites - 1):
            for pauli, coupling in ((X, self.hopping), (Y, self.hopping), (Z, self.delta)):
                terms[(site, pauli), (site + 1, pauli)] = coupling / 4
        return collect(terms.items())


@dataclass(frozen=True, eq=False, init=False)
class LBit:
    """A chain of ℓ-bits, the conserved spins that describe a many-body localised phase.

    With the Pauli matrix Z, its Hamiltonian is

        H = Σ_j h_j Z_j − Σ_{j<l} J_jl Z_j Z_l.

    Mind the minus sign, that each pair counts once, and that unlike in `XXZ` there are no factors of ½.
    Every Z_j is conserved, so the default operator of this model is X1. For a single X or Y, `solve` has a closed form.

    Sites count from 1: h_1 is `fields[0]`, J_12 is `couplings[0][1]`, and site 1 is Qiskit's qubit 0.
    A chain cannot be changed once it is made.

    Args:
        fields: The field h_j of each site. Their number sets the length L of the chain, from 1 to 10,000.
        couplings: The L × L matrix J, either symmetric or upper triangular. Its diagonal is ignored.

    Attributes:
        fields: The fields, as a read-only array.
        couplings: The couplings, as a read-only matrix that is 0 on and below its diagonal.

    Raises:
        InputError: If a value is not a finite real number, if the shapes do not fit, or if `couplings` is neither
            symmetric nor upper triangular.

    Examples:
        On two sites, X1 has reached site 2 with the probability sin²(2Jt).

        >>> import opspread
        >>> chain = opspread.LBit([0.0, 0.0], [[0, 0.5], [0, 0]])
        >>> opspread.solve(chain, [1.0]).p_length.values.round(3).tolist()
        [[0.0, 0.292, 0.708]]
    """

    fields: Floats
    couplings: Floats = field(repr=False)
    _drawn_with: dict[str, float] = field(repr=False)

    def __init__(self, fields: ArrayLike, couplings: ArrayLike) -> None:
        strengths = _fields(fields)
        matrix = real_array("couplings", couplings)
        sites = len(strengths)
        if matrix.shape != (sites, sites):
            raise InputError(f"couplings must have the shape ({sites}, {sites}), not {matrix.shape}.")
        is_triangular = not np.tril(matrix, -1).any()
        if not is_triangular and not np.allclose(matrix, matrix.T, rtol=1e-12, atol=0):
            raise InputError("couplings must be symmetric or upper triangular: each pair has one coupling.")
        upper = np.triu(matrix, 1)
        upper.flags.writeable = False
        vars(self).update(fields=strengths, couplings=upper, _drawn_with={})

    @classmethod
    def random(
        cls,
        sites: int,
        kappa: float,
        *,
        strength: float = 1.0,
        disorder: float = 0.0,
        seed: int | None = None,
        realization: int = 0,
    ) -> Self:
        """Draw a chain whose couplings decay exponentially with distance.

        The coupling J_jl is exp(−kappa |j − l|) times a number that is uniform between −strength and strength.
        A seed and a realization fix one pattern of couplings and fields, and more sites extend it.
        A result records the seed as `model_seed`, also if it was not given.

        Args:
            sites: The length L of the chain, from 1 to 10,000.
            kappa: The rate κ at which the couplings decay from site to site, at least 0.
            strength: The largest size of a coupling before its decay, at least 0.
            disorder: The fields are uniform between −disorder and disorder. They are the numbers that `XXZ.random`
                draws from the same seed and realization.
            seed: A whole number from 0 up that fixes the chain. By default a fresh one is drawn.
            realization: Which of the seed's independent chains to take, from 0 up.

        Returns:
            The chain.

        Raises:
            InputError: If an argument is not a number in its range.

        Examples:
            The mean length grows as the logarithm of time.

            >>> import opspread
            >>> chain = opspread.LBit.random(30, kappa=0.5, seed=1)
            >>> opspread.solve(chain, [1, 100, 10_000]).length.values.round(1).tolist()
            [1.6, 9.4, 19.6]
        """
        sites = whole("sites", sites, 1, MAX_SITES)
        kappa = real("kappa", kappa, low=0)
        strength = real("strength", strength, low=0)
        disorder = real("disorder", disorder, low=0)
        seed = as_seed(seed)
        draws = _uniform(sites * (sites - 1) // 2, seed, realization, _COUPLING_STREAM)
        decay = strength * np.exp(-kappa * np.arange(sites, 0, -1))  # at the distances L, ..., 2, 1
        columns = np.zeros((sites, sites))
        for site in range(1, sites):  # site by site, so that a longer chain extends a shorter one
            first = site * (site - 1) // 2
            columns[site, :site] = draws[first : first + site] * decay[-site:]
        columns.flags.writeable = False
        chain = cls.__new__(cls)  # This skips the check for a triangular matrix, which costs more than solving.
        vars(chain).update(
            fields=_fields(disorder * _uniform(sites, seed, realization, _FIELD_STREAM)),
            couplings=columns.T,
            _drawn_with={
                "kappa": kappa,
                "strength": strength,
                "disorder": disorder,
                "model_seed": seed,
                "realization": int(realization),
            },
        )
        return chain

    @property
    def sites(self) -> int:
        """The length L of the chain.

        Examples:
            >>> import opspread
            >>> opspread.LBit.random(12, kappa=0.5).sites
            12
        """
        return len(self.fields)

    @cached_property
    def _terms(self) -> PauliSum:
        count = np.count_nonzero(self.couplings)
        if count > MAX_COUPLINGS:
            raise InputError(
                f"{count:,} couplings are over the limit of {MAX_COUPLINGS:,} for gates. Take fewer sites, or "
                "`solve` for one X or Y, which has a closed form."
            )
        terms: PauliSum = {((site, Z),): value for site, value in enumerate(self.fields)}
        for left, right in np.argwhere(self.couplings).tolist():
            terms[(left, Z), (right, Z)] = -self.couplings[left, right]
        return collect(terms.items())


def terms_of(model: XXZ | LBit | Hamiltonian) -> PauliSum:
    """The terms that move an operator. An energy offset does not, so it is left out and nothing can depend on it."""
    if isinstance(model, Hamiltonian):
        return {string: value for string, value in model.terms.items() if string}
    return model._terms


def drawn_with(chain: XXZ | LBit) -> dict[str, float]:
    """The arguments from which `random` drew this chain; empty for one given by hand."""
    return chain._drawn_with


def as_seed(seed: int | None) -> int:
    """The seed given, or a fresh one that can be recorded."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))  # NetCDF 3 holds no larger whole number.
    return whole("seed", seed, 0, MAX_SEED)


def _uniform(count: int, seed: int, realization: int, stream: int) -> Floats:
    """Numbers between -1 and 1. The generator is named, so that a seed keeps its chain if NumPy's default changes."""
    realization = whole("realization", realization, 0, MAX_SEED)
    sequence = np.random.SeedSequence(seed, spawn_key=(realization, stream))
    return np.random.Generator(np.random.PCG64(sequence)).uniform(-1, 1, count)


def _fields(fields: ArrayLike) -> Floats:
    if isinstance(fields, Sized) and getattr(fields, "ndim", None) != 0:
        whole("The number of fields (one a site)", len(fields), 1, MAX_SITES)
    values = real_array("fields", fields)
    if values.ndim != 1:
        raise InputError(f"fields must be a list with one number for each site, not {shown(fields)}.")
    values.flags.writeable = False
    return values
