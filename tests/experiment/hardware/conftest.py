import time

import pytest
from requests.adapters import HTTPAdapter

from opspread.circuits.layout.native import instructions
from opspread.circuits.layout.placement import place

from helpers import stand_in

_PLACED = {}
_UNCHANGING = ("ibm_manila", "ibm_athens", "fake_boston")


def place_once(template, target, name):
    """Most tests send the same circuit to a device whose calibration none of them changes."""
    if name not in _UNCHANGING:
        return place(template, target, name)
    circuit = template.circuit()
    key = (name, *instructions(circuit), *(str(angle) for item in circuit.data for angle in item.params))
    if key in _PLACED:
        return _PLACED[key].assign_parameters(template.parameters)
    _PLACED[key] = place(template, target, name)
    return _PLACED[key].copy()


@pytest.fixture(autouse=True)
def placing_once(monkeypatch):
    monkeypatch.setattr("opspread.circuits.copies.packed.place", place_once)


@pytest.fixture
def ibm(monkeypatch, tmp_path):
    """The stand-in, with the client pointed at it. Nothing sleeps: `ibm.pauses` holds the seconds asked for."""
    server = stand_in.StandIn()
    for name, value in server.environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(
        "qiskit_ibm_runtime.accounts.management._DEFAULT_ACCOUNT_CONFIG_JSON_FILE", str(tmp_path / "none.json")
    )
    # The client loads every root certificate several times for each sign-in, and the stand-in speaks plain HTTP.
    monkeypatch.setattr("ibm_cloud_sdk_core.http_adapter.SSLHTTPAdapter.init_poolmanager", HTTPAdapter.init_poolmanager)
    server.pauses = []
    monkeypatch.setattr(time, "sleep", server.pauses.append)
    yield server
    server.close()
    for path in tmp_path.rglob("*"):
        assert path.is_dir() or stand_in.TOKEN.encode() not in path.read_bytes()
