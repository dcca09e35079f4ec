import gc
import ipaddress
import os
import socket

import pytest
from hypothesis import settings

os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "RAYON")})  # tests run side by side
gc.set_threshold(100_000, 20)  # By default, the collector spends much time walking through Qiskit's many objects.
settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=60)
settings.register_profile("long", deadline=None, database=None, max_examples=20_000)
settings.load_profile("quick")


# What `make check` runs: something of every layer, and little that has to compile a kernel or start workers.
QUICK = (
    "tests/base/",
    "tests/circuits/backends/test_aer.py",
    "tests/experiment/hardware/test_spending.py",
    "tests/experiment/test_another_protocol.py",
    "tests/experiment/test_export.py",
    "tests/model/",
    "tests/readers/",
    "tests/report/test_averages.py",
    "tests/report/test_tables.py",
    "tests/shadows/test_otoc.py",
    "tests/shadows/test_statistics.py",
    "tests/sweeps/test_study_file.py",
    "tests/test_docstrings.py",
    "tests/test_public_names.py",
)


@pytest.hookimpl(tryfirst=True)  # before pytest selects by the marks
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(QUICK):
            item.add_marker(pytest.mark.quick)
    # `api` runs after `reference`, or two workers would begin by compiling the same kernel side by side.
    items.sort(key=lambda item: item.nodeid.replace("tests/api/", "tests/reference/~api/").partition("::")[0])


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    resolve = socket.getaddrinfo

    def guarded(host, *arguments, **options):
        assert host in (None, "", "localhost") or ipaddress.ip_address(host).is_loopback, f"A test reached for {host}"
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder; give its exit code, stdout and stderr."""
    import shlex

    from opspread.cli.app import main

    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line))
        return stopped.value.code or 0, *capsys.readouterr()

    return run


@pytest.fixture
def no_figure(monkeypatch):
    """Drawing takes most of the time of a small run."""
    monkeypatch.setattr("opspread.experiment.run_folder._draw", lambda *_: None)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", newline="\n"):
        path = tmp_path / "file.txt"
        path.write_bytes(text.replace("\n", newline).encode(encoding))
        return path

    return save


@pytest.fixture(scope="session")
def scratch(tmp_path_factory):
    """One file to write over and over, as Hypothesis cannot have a fresh fixture for each example."""
    return tmp_path_factory.mktemp("scratch") / "file"
