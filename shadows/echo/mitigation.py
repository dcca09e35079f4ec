"""The mitigation of an echo. It is that of the Bell protocol, but for the last step to P(m) on a wide circuit."""

from opspread.shadows.echo.masses import with_fitted_masses
from opspread.shadows.noise import mitigation
from opspread.shadows.noise.mitigation import Mitigated
from opspread.shadows.snapshots import Shots


def mitigate(shots: Shots) -> Mitigated:
    found = mitigation.mitigate(shots)
    return found if found.full else with_fitted_masses(found, len(shots.signal.active), is_unfolded=True)
