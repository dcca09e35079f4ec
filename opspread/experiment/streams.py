"""The name of a run's random numbers. Calls that differ in anything get different ones, also from one seed."""

from typing import Any

import numpy as np

from opspread.base.storage import digest
from opspread.circuits.noise.pauli import PauliNoise
from opspread.experiment.backends import Backend, BackendOptions
from opspread.experiment.sampling import Sampling
from opspread.model.ensemble import Ensemble
from opspread.model.origins import portable


def name_stream(ensemble: Ensemble, sampling: Sampling, conditions: object) -> str:
    """A digest of a whole call, which is the same on every machine. `conditions` are plain values of its backend."""
    strings = sorted(ensemble.operator)
    operator = [[np.ravel(string).tolist(), portable(ensemble.operator[string])] for string in strings]
    settings = sampling.to_json() | {"dt": portable(sampling.dt), "protocol": type(sampling.protocol).__name__}
    return digest([ensemble.chain_labels(), operator, portable(ensemble.times), settings, conditions])


def describe_backend(backend: Backend, options: BackendOptions) -> list[Any]:
    """All that tells one backend from another, as plain values."""
    own_noise = getattr(getattr(backend.handle, "options", None), "noise_model", None)
    noise = own_noise if options.noise is None else options.noise
    return [backend.name, options.twirls, options.decouples, _describe_noise(noise)]


def _describe_noise(noise: Any) -> Any:
    if isinstance(noise, PauliNoise):
        return portable(list(vars(noise).values()))
    if not hasattr(noise, "to_dict"):
        return None
    return sorted(digest(_plain(error)) for error in noise.to_dict()["errors"])


def _plain(entry: Any) -> Any:
    """A part of Aer's record of an error, without its random name and the phases of its matrices, which may vary."""
    if isinstance(entry, dict):
        return {key: _plain(value) for key, value in entry.items() if key != "id"}
    if isinstance(entry, list | tuple):
        return [_plain(value) for value in entry]
    if isinstance(entry, np.ndarray | np.number | float | complex):
        return portable(np.abs(entry).round(9))
    return entry if isinstance(entry, str | int) else None
