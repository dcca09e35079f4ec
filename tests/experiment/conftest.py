import pytest

from opspread.base.storage import RESULT_FILE, write_dataset


@pytest.fixture
def short_result(monkeypatch, no_figure):
    """For tests that read back little of `result.nc`: NetCDF takes long over each of its many variables."""

    def write(path, data):
        kept = data.data_vars.keys() & {"shots", "p_value", "agrees"}
        write_dataset(path, data[list(kept)] if path.name == RESULT_FILE else data)

    monkeypatch.setattr("opspread.experiment.run_folder.write_dataset", write)


@pytest.fixture
def no_shots_file(monkeypatch, short_result):
    """For tests that also never open `shots.nc`."""
    monkeypatch.setattr("opspread.experiment.stored_shots.StoredShots.dataset", lambda _: None)
