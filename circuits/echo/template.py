"""The echo together with its shortcuts, as layout and the backends get it."""

from opspread.circuits.echo.circuit import EchoCircuit


class EchoTemplate(EchoCircuit):
    pass
