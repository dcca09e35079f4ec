from opspread.circuits.bell.choi import choi_circuit as choi_circuit  # ALIAS
from opspread.circuits.bell.template import BellTemplate as Choi  # noqa: F401  # ALIAS
from opspread.circuits.template import Kind as Kind  # ALIAS
