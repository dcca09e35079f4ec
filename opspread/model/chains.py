"""The Hamiltonians: the XXZ chain, ℓ-bits, and any sum of Pauli strings."""

from collections.abc import Iterator, Sized
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from opspread.base.arrays import Floats
from opspread.base.errors import InputError, shown
from opspread.base.limits import MAX_COUPLINGS, MAX_SEED, MAX_SITES, real, real_array, whole
from opspread.model.paulis import PauliString, PauliSum, X, Y, Z, collect


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """Any real sum of Pauli strings."""

    sites: int
    terms: PauliSum


@dataclass(frozen=True, eq=False, init=False)
class XXZ:
    """The open chain H = Σ (hopping/4)(XX + YY) + (delta/4) ZZ + Σ (fields_j/2) Z_j + transverse Σ X_j."""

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
        """Fields uniform in [-disorder, disorder].

        A seed and a realization fix one pattern of fields: `disorder` scales it, and more sites extend it.
        """
        sites, disorder = whole("sites", sites, 1, MAX_SITES), real("disorder", disorder, low=0)
        seed = as_seed(seed)
        chain = cls(disorder * _uniform(sites, seed, realization, stream=0), delta, hopping, transverse)
        chain._drawn_with.update(disorder=disorder, model_seed=seed, realization=int(realization))
        return chain

    @property
    def sites(self) -> int:
        return len(self.fields)

    @cached_property
    def _terms(self) -> PauliSum:
        def each() -> Iterator[tuple[PauliString, float]]:
            for site, strength in enumerate(self.fields):
                yield ((site, Z),), strength / 2
                yield ((site, X),), self.transverse
            for site in range(self.sites - 1):
                for pauli, coupling in ((X, self.hopping), (Y, self.hopping), (Z, self.delta)):
                    yield ((site, pauli), (site + 1, pauli)), coupling / 4

        return collect(each())


@dataclass(frozen=True, eq=False, init=False)
class LBit:
    """H = Σ fields_j Z_j - Σ_{j<l} couplings_jl Z_j Z_l, for a symmetric or upper triangular matrix."""

    fields: Floats
    couplings: Floats = field(repr=False)
    _drawn_with: dict[str, float] = field(repr=False)

    def __init__(self, fields: ArrayLike, couplings: ArrayLike) -> None:
        strengths, matrix = _fields(fields), real_array("couplings", couplings)
        sites = len(strengths)
        if matrix.shape != (sites, sites):
            raise InputError(f"couplings must have the shape ({sites}, {sites}), not {matrix.shape}.")
        lower = np.tril(matrix, -1)
        if lower.any() and not np.allclose(matrix, matrix.T, rtol=1e-12, atol=0):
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
        """Couplings uniform in [-strength, strength] times exp(-kappa |j - l|); fields as in `XXZ.random`."""
        sites, kappa = whole("sites", sites, 1, MAX_SITES), real("kappa", kappa, low=0)
        strength, disorder = real("strength", strength, low=0), real("disorder", disorder, low=0)
        seed = as_seed(seed)
        draws = _uniform(sites * (sites - 1) // 2, seed, realization, stream=1)
        decay = strength * np.exp(-kappa * np.arange(sites, 0, -1))
        columns = np.zeros((sites, sites))
        for site in range(1, sites):  # site by site, so that a longer chain extends a shorter one
            first = site * (site - 1) // 2
            columns[site, :site] = draws[first : first + site] * decay[-site:]
        columns.flags.writeable = False
        chain = cls.__new__(cls)  # This skips the check for a triangular matrix, which costs more than solving.
        vars(chain).update(
            fields=_fields(disorder * _uniform(sites, seed, realization, stream=0)),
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
        return len(self.fields)

    @cached_property
    def _terms(self) -> PauliSum:
        if (count := np.count_nonzero(self.couplings)) > MAX_COUPLINGS:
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
    return int(np.random.default_rng().integers(2**32)) if seed is None else whole("seed", seed, 0, MAX_SEED)


def _uniform(count: int, seed: int, realization: int, stream: int) -> Floats:
    key = (whole("realization", realization, 0, MAX_SEED), stream)
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key))).uniform(-1, 1, count)


def _fields(fields: ArrayLike) -> Floats:
    if isinstance(fields, Sized) and getattr(fields, "ndim", None) != 0:
        whole("The number of fields (one a site)", len(fields), 1, MAX_SITES)
    values = real_array("fields", fields)
    if values.ndim != 1:
        raise InputError(f"fields must be a list with one number for each site, not {shown(fields)}.")
    values.flags.writeable = False
    return values
