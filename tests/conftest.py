import gc
import ipaddress
import os
import socket
import sys

import pytest
from hypothesis import settings

os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "RAYON")})  # tests run side by side
gc.set_threshold(100_000, 20)  # By default, the collector spends much time walking through Qiskit's many objects.
settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=60)
settings.register_profile("long", deadline=None, database=None, max_examples=20_000)
settings.load_profile("quick")


# What `make check` runs: something of every layer, and nothing that calls the MPS kernel or quimb.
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
SLOW_AMONG_THEM = (
    "tests/base/test_forks.py",
    "tests/base/test_machines.py",
    "tests/base/test_warnings.py::test_a_warning_names_the_line_that_called[truncation]",
    "tests/test_docstrings.py::test_a_public_docstring_has_an_example_that_runs_by_itself[operator_mps]",
    "tests/test_docstrings.py::test_the_examples_of_the_other_docstrings_run_in_their_modules",
)


@pytest.hookimpl(tryfirst=True)  # before pytest selects by the marks
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(QUICK) and not item.nodeid.startswith(SLOW_AMONG_THEM):
            item.add_marker(pytest.mark.quick)
    # `api` runs after `reference`, or two workers would begin by compiling the same kernel side by side.
    items.sort(key=lambda item: item.nodeid.replace("tests/api/", "tests/reference/~api/").partition("::")[0])


def pytest_collection_finish():
    gc.freeze()  # What is imported by now stays, so no full collection need walk through it, nor the one at the exit.


@pytest.fixture(scope="session", autouse=True)
def quimb_compiles_only_what_is_called():
    """The first import of `quimb.tensor` compiles a function that opspread never calls, for about ten seconds."""
    import quimb.core

    eager = quimb.core.njit

    def njit(*arguments, **options):
        if arguments and callable(arguments[0]):
            return eager(*arguments, **options)

        def decorate(function):
            is_unused = function.__name__ == "_similarity_compress_eig_numba"
            return eager(function) if is_unused else eager(*arguments, **options)(function)

        return decorate

    quimb.core.njit = njit


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    resolve = socket.getaddrinfo

    def guarded(host, *arguments, **options):
        assert host in (None, "", "localhost") or ipaddress.ip_address(host).is_loopback, f"A test reached for {host}"
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


@pytest.fixture(autouse=True)
def close_figures():
    """Pyplot keeps every figure, and warns from the twenty-first on, in whichever test that falls."""
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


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
