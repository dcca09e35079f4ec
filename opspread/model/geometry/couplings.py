"""The pairs of sites that a model couples, as (lower site, higher site, strength)."""

from collections.abc import Iterator

import numpy as np

from opspread.model.chains import Hamiltonian
from opspread.model.floquet import Floquet
from opspread.model.paulis import I


def couplings_of_gates(model: Floquet) -> Iterator[tuple[int, int, float]]:
    """A gate is as strong as the amplitude that it carries from its first site to its second."""
    for gate in dict.fromkeys(model.gates):
        if len(gate.sites) < 2:
            continue
        transfer = gate.transfer.reshape(4, 4, 4, 4)  # (first after, second after, first before, second before)
        strength = np.linalg.norm(transfer[:, 1:, 1:, I])
        if strength > 1e-9:
            yield gate.sites[0], gate.sites[1], float(strength)


def couplings_of_terms(model: Hamiltonian) -> Iterator[tuple[int, int, float]]:
    """A term couples each of its sites to the next one round the ring, except across its widest gap."""
    for string, value in model.terms.items():
        if len(string) < 2:
            continue
        where = [site for site, _ in string]
        steps = list(zip(where[-1:] + where[:-1], where, strict=True))
        widest = max(steps, key=lambda step: (step[1] - step[0]) % model.sites)
        steps.remove(widest)
        for step in steps:
            yield min(step), max(step), abs(value)
