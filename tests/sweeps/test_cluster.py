"""Sweeps on a Dask cluster, whose workers here are threads of this process."""

import enum
import threading
import time

import psutil
import pytest
from numpy.testing import assert_allclose

from opspread import XXZ, BackendError, InputError, LBit, load, solve, sweep
from opspread.sweeps.workers.cluster import on_cluster

distributed = pytest.importorskip("distributed")

LOCAL = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
KEYS = {"times": [2], "seed": 1, "realizations": 2}


def missing_module(*_):
    raise ModuleNotFoundError("No module named 'my_models'")


class OnlyHere:
    """Stands for an object of a module that the workers cannot import."""

    def __reduce_ex__(self, _):
        return missing_module, ()


class MyChain(OnlyHere, XXZ):
    pass


class MyBits(OnlyHere, LBit):
    pass


class Kind(enum.StrEnum):
    CHAIN = "chain"
    BITS = "bits"
    __reduce_ex__ = OnlyHere.__reduce_ex__


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, memory_limit=0, **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        timeout = threading.Timer(120, connected.close)
        timeout.start()
        yield connected
        timeout.cancel()


def test_the_workers_need_none_of_the_users_classes_and_the_client_stays_open(client, tmp_path):
    def model(kind, rng):
        fields = rng.uniform(-2, 2, 3)
        if kind is Kind.CHAIN:
            return MyChain(fields, delta=0.3, hopping=0.8, transverse=0.2)
        return MyBits(fields, [[0, 0.7, 0.1], [0, 0, 0.4], [0, 0, 0]])

    result = sweep(KEYS | {"model": model, "kind": list(Kind), "operator": "X1"}, tmp_path, scheduler=client)
    fields = XXZ.random(3, 2, seed=1, realization=1).fields
    for kind, plain in (
        ("chain", XXZ(fields, delta=0.3, hopping=0.8, transverse=0.2)),
        ("bits", LBit(fields, [[0, 0.7, 0.1], [0, 0, 0.4], [0, 0, 0]])),
    ):
        assert_allclose(result.p_length.sel(kind=kind, realization=1), solve(plain, [2], "X1").p_length, atol=1e-12)
    assert client.submit(sum, [1, 2]).result(60) == 3


def test_typicality_gives_each_chain_the_states_that_it_has_alone(client, tmp_path):
    result = sweep(KEYS | {"sites": 4, "disorder": 0, "method": "typicality"}, tmp_path, scheduler=client)
    alone = solve([XXZ.random(4, 0, seed=1, realization=number) for number in range(2)], [2], method="typicality")
    assert_allclose(result.length, alone.length, atol=1e-12)
    assert result.length[0] != result.length[1]


def test_a_task_that_a_worker_cannot_unpickle_fails_alone(client):
    workers = client.nthreads()
    outcomes = [outcome for _, outcome in on_cluster(str, [OnlyHere(), 7], client)]
    assert sorted(map(str, outcomes)) == ["7", """Failed(error="ModuleNotFoundError: No module named 'my_models'")"""]
    assert client.nthreads() == workers


def test_a_chain_beyond_the_workers_own_limit_is_refused(client, tmp_path, monkeypatch):
    [worker] = client.cluster.workers.values()
    used = psutil.Process().memory_info().rss
    monkeypatch.setattr(worker.memory_manager, "memory_pause_fraction", False)
    monkeypatch.setattr(worker.memory_manager, "memory_limit", used / 0.95 + 3e8)
    study = {"sites": [2, 14], "disorder": 1, "times": [2], "seed": 1, "method": "ed"}
    with pytest.warns(UserWarning, match="1 of 2 tasks failed.* GB is free within the Dask worker's memory_limit"):
        result = sweep(study, tmp_path, scheduler=client)
    assert result.length.notnull().values.ravel().tolist() == [True, False]


def test_a_cluster_without_workers_is_waited_for_with_a_word_and_stays_open(tmp_path, capsys):
    said = []

    def add_a_worker_once_that_is_said():
        deadline = time.monotonic() + 30
        while "has no workers" not in "".join(said) and time.monotonic() < deadline:
            said.append(capsys.readouterr().err)
            time.sleep(0.01)
        cluster.scale(1)

    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, memory_limit=0, **LOCAL) as cluster:
        threading.Thread(target=add_a_worker_once_that_is_said).start()
        result = sweep(KEYS | {"sites": 2, "disorder": 1}, tmp_path, scheduler=cluster)
        assert cluster.status.name == "running"
        closed = distributed.Client(cluster, set_as_default=False)
        closed.close()
        with pytest.raises(BackendError, match="client is closed"):
            sweep(KEYS | {"sites": 2, "disorder": 1}, tmp_path / "other", scheduler=closed)
    assert "".join(said).count("has no workers") == 1
    assert result.attrs["finished"] == 2


def test_anything_else_is_refused_before_the_folder_is_made(tmp_path):
    with pytest.raises(InputError, match="scheduler must be an address, a Dask Client or a Dask cluster, not 8786"):
        sweep(KEYS | {"sites": 2, "disorder": 1}, tmp_path / "out", scheduler=8786)
    assert not (tmp_path / "out").exists()


def test_results_are_stored_while_a_client_is_the_default(client, tmp_path):
    chain = XXZ([0.3, -1.2])
    with distributed.Client(client.scheduler.address, set_as_default=True) as default:
        solved = solve(chain, [1], out=tmp_path / "solve")
        study = KEYS | {"sites": 2, "disorder": 1, "circuit": {"shots": 100, "keep_shots": True}}
        swept = sweep(study, tmp_path / "sweep", scheduler=default)
        assert_allclose(load(tmp_path / "solve").p_mass, solved.p_mass)
        assert load(tmp_path / "sweep" / swept.shots_file.values[0]).sizes["shot"] == 100
        assert distributed.get_client() is default
