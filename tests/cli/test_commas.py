"""A comma in one number is a decimal comma, and says so."""

import json

import pytest


def test_the_value_is_shown_with_a_warning(cli):
    line = "solve --sites 2 --disorder 2 --seed 1 --times 1,2 --json --delta"
    code, printed, said = cli(f"{line} 0,1")
    assert (code, "Warning: --delta 0,1 is read as the one number 0.1" in said) == (0, True)
    _, with_point, said = cli(f"{line} 0.1")
    assert (json.loads(printed)["length"], said) == (json.loads(with_point)["length"], "")


def test_the_table_names_a_coupling_that_is_not_the_default(cli):
    assert "delta 0.1" in cli("solve --sites 2 --times 1 --delta 0,1")[1]


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("export --sites 2 --times 1 --out x --dt 0,5", "--dt 0,5 is read as the one number 0.5"),
        ("run --sites 2 --times 0 --shots 1,5e2", "--shots 1,5e2 is read as the one number 150"),
        ("solve --sites 4,6 --times 1", "--sites 4,6 is read as the one number 4.6"),
    ],
)
def test_every_command_warns(line, shown, cli):
    assert shown in cli(line)[2]
