"""Whether values are drawn as shots or as computed ones. A user's join of runs and solves holds both."""

from typing import TYPE_CHECKING

from opspread.model.origins import holds_a_run
from opspread.report.ensembles import finished

if TYPE_CHECKING:
    import xarray as xr

_FORMS_OF_A_RUN = ("raw_", "reference_")


def is_run(data: "xr.Dataset") -> bool:
    """Whether the plain variables are from shots. Those of a sweep with shots are not."""
    return "backend" in data.attrs or holds_a_run(data)


def by_origin(point: "xr.Dataset") -> dict[str, "xr.Dataset"]:
    """The computed and the measured times of one point by these words, or the whole under "" if it has only one kind.

    A time at which only some chains have shots counts as computed, since their mean has no raw form and no reference.
    """
    if not is_run(point) or "shots" not in point or "time" not in point.shots.dims:
        return {"": point}
    lacks_shots = finished(point) & point.shots.isnull()
    is_computed = lacks_shots.any([axis for axis in lacks_shots.dims if axis != "time"]).values
    of_a_run = [name for name in map(str, point.data_vars) if name.startswith(_FORMS_OF_A_RUN)]

    computed = point.isel(time=is_computed).drop_vars(["shots", *of_a_run])
    computed.attrs = {name: value for name, value in point.attrs.items() if name != "backend"}
    measured = point.isel(time=~is_computed)
    measured = measured.drop_vars([name for name in of_a_run if measured[name].isnull().all()])

    if not is_computed.any():
        return {"": measured}
    if not finished(measured).any():
        return {"": computed}
    return {"computed": computed, "measured": measured}
