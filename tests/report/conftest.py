import numpy as np
import pytest

import opspread

from helpers.workers import no_workers


@pytest.fixture(scope="session")
def swept(tmp_path_factory):
    """A model function with text, truth values and its own name for the size among its axes."""

    def chain(n, my_strength, cost_in_a_very_long_name, flipped, rng):
        return opspread.XXZ(
            my_strength * rng.uniform(-1, 1, n), delta=len(cost_in_a_very_long_name) * (-1) ** flipped / 9
        )

    grid = {"n": [2, 3], "my_strength": [0.5], "cost_in_a_very_long_name": ["$5 or $6"], "flipped": [False, True]}
    study = {"model": chain, "times": np.arange(4.0), "seed": 1, "realizations": 2, "observables": "otoc, p_left"}
    with no_workers():
        return opspread.sweep(study | grid, tmp_path_factory.mktemp("swept"))
