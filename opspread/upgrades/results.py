"""The results that older formats stored."""

from typing import TYPE_CHECKING

from opspread.model.variables import VARIABLES

if TYPE_CHECKING:
    import xarray as xr


def upgrade_result(stored: "xr.Dataset") -> "xr.Dataset":
    """Bring a result that was read from a file to the current format, in place, and return it.

    Release 0.1 stored no descriptions, so each variable that lacks one gets that of the table.
    """
    for name in stored.data_vars:
        if name in VARIABLES:
            stored[name].attrs.setdefault("description", VARIABLES[name].description)
    return stored
