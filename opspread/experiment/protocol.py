from opspread.experiment.backends import simulator_name as simulator_name  # ALIAS
from opspread.experiment.sampling import Sampling  # ALIAS

Protocol = Sampling  # ALIAS
