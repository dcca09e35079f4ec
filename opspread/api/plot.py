"""`plot`: a figure of a result, or of the one that a folder holds."""

import os
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from opspread.api.load import load
from opspread.base.text import PathLike
from opspread.report.figures import figure_of

if TYPE_CHECKING:
    import xarray as xr


def plot(result: "xr.Dataset | PathLike", kind: str | None = None) -> Figure:
    """Draw a result, or the one in a folder. Keep the figure with its `savefig`.

    kind: "histograms", "growth" (against time), "light_cone" (needs the observable `density`) or "collapse"
    (time averages over ln L; needs several `sites`). By default the one that suits the result best.
    """
    return figure_of(load(result) if isinstance(result, str | os.PathLike) else result, kind)
