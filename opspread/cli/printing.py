"""Results go to stdout, and everything else to stderr."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


def report(result: "xr.Dataset", as_json: bool, out: Path | None = None) -> None:
    from opspread.report.tables import show, to_json

    if as_json:
        print(to_json(result))
    else:
        show(result)
    if out:
        say(f"Saved in {out}")


def say(message: str) -> None:
    sys.stdout.flush()
    print(message, file=sys.stderr)


@contextmanager
def saying_what_is_read() -> Iterator[None]:
    """Print the line that describes each file which the library reads meanwhile."""
    from opspread.readers.layouts import LOG

    LOG.addHandler(handler := logging.StreamHandler(sys.stderr))
    LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(logging.NOTSET)
