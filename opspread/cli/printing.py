"""Results go to stdout, and everything else to stderr."""

import codecs
import io
import logging
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

_PLAIN_SIGNS = str.maketrans({"±": "+/-", "×": "x", "−": "-", "Δ": "delta"})


def report(result: "xr.Dataset", as_json: bool, out: Path | None = None) -> None:
    """Print a result as tables or as JSON, and say where it was saved."""
    from opspread.report.tables import show, to_json

    if as_json:
        print(to_json(result))
    else:
        show(result)
    if out:
        say(f"Saved in {out}")


def allow_any_encoding() -> None:
    """Have the output spell a sign in plainer ones where its encoding lacks it, as a redirect on Windows may."""
    codecs.register_error("opspread_plain", _in_plain_signs)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
            stream.reconfigure(errors="opspread_plain")


def _in_plain_signs(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = unicodedata.normalize("NFKC", error.object[error.start : error.end].translate(_PLAIN_SIGNS))
    return text.encode("ascii", "backslashreplace").decode(), error.end


def say(message: str) -> None:
    sys.stdout.flush()
    print(message, file=sys.stderr)


@contextmanager
def saying_what_is_read() -> Iterator[None]:
    """Print the line that describes each file which the library reads meanwhile."""
    from opspread.readers.layouts import LOG

    handler = logging.StreamHandler(sys.stderr)
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(logging.NOTSET)
