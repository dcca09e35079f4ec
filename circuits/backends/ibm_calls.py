"""Calling IBM's client: a failure that may pass is tried again, and no message shows the token."""

import logging
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from opspread.base.errors import BackendError, InputError

T = TypeVar("T")

_PAUSES = (2.0, 4.0, 8.0, 16.0, 32.0)  # in seconds; together they outlast a limit that counts by the minute
_LONGEST_PAUSE = 300.0
_LONGEST_MESSAGE = 500  # characters; a gateway may answer with a whole web page
_LOGGERS = ("qiskit_ibm_runtime.qiskit_runtime_service", "qiskit_ibm_runtime.accounts.account")


class TransientError(BackendError):
    """IBM was busy or out of reach on every attempt, so a later call may succeed."""


class Caller:
    """`tokens` gives the secrets that messages must not show."""

    def __init__(self, tokens: Callable[[], Iterable[str | None]]) -> None:
        self._tokens, self._outage = tokens, False

    def __call__(self, purpose: str, request: Callable[[], T], *, strict: bool = False) -> T:
        """The answer to `request`, or a `BackendError` that names the `purpose`.

        The client only logs some failures, and goes on as if the instance had no devices or no plan. It may then pick
        a paid instance in place of a free one. With `strict`, such a call is repeated like any other.
        """
        pauses = iter(_PAUSES[:1] if self._outage else _PAUSES)  # In an outage, not every job waits a minute.
        while True:
            try:
                with self._redacting_warnings(), self._watching_logs(strict):
                    answer = request()
                self._outage = False
                return answer
            except (InputError, BackendError):
                raise
            except Exception as error:  # The client's errors share no base class.
                message, asked = self.redacted(f"Could not {purpose}: {error}"), _pause_asked(error)
            if asked is None:
                raise BackendError(message)
            pause = next(pauses, None)
            if pause is None:
                self._outage = True
                raise TransientError(message)
            time.sleep(min(max(pause, asked), _LONGEST_PAUSE))

    def redacted(self, text: str) -> str:
        """One short line without the token, or the access token that was got with it."""
        for token in filter(None, self._tokens()):
            text = text.replace(token, "<token>")
        text = " ".join(re.sub(r"\beyJ[\w-]+\.[\w.-]+", "<token>", text).split())
        return text if len(text) <= _LONGEST_MESSAGE else text[:_LONGEST_MESSAGE] + "..."

    @contextmanager
    def _redacting_warnings(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(record=True) as caught:
                yield
        finally:
            for each in caught:
                warnings.warn_explicit(self.redacted(str(each.message)), each.category, each.filename, each.lineno)

    @contextmanager
    def _watching_logs(self, strict: bool) -> Iterator[None]:
        def watch(record: logging.LogRecord) -> bool:
            error = sys.exception()
            may_pass = strict and error is not handled and _pause_asked(error) is not None
            if error is not None and may_pass:
                raise error
            record.msg, record.args = self.redacted(record.getMessage()), ()
            return record.levelno >= levels[record.name]

        handled = sys.exception()
        loggers = [logging.getLogger(name) for name in _LOGGERS]
        own = [each.level for each in loggers]
        levels = {each.name: each.getEffectiveLevel() for each in loggers}
        for logger in loggers:
            logger.setLevel(min(levels[logger.name], logging.WARNING))
            logger.addFilter(watch)
        try:
            yield
        finally:
            for logger, level in zip(loggers, own, strict=True):
                logger.setLevel(level)
                logger.removeFilter(watch)


def _pause_asked(error: BaseException | None) -> float | None:
    """None if trying again is of no use. Otherwise the seconds that IBM asks us to wait, or 0.

    The client wraps the error of the request in others of its own, so the cause is looked for among them.
    """
    from requests import exceptions

    lost = (exceptions.ConnectionError, exceptions.Timeout, exceptions.RetryError, exceptions.ChunkedEncodingError)
    while error is not None and not isinstance(error, BackendError | exceptions.SSLError):
        if isinstance(error, (*lost, exceptions.JSONDecodeError)):
            return 0.0
        response = getattr(error, "http_response" if hasattr(error, "http_response") else "response", None)
        code = getattr(response, "status_code", None)
        if code:
            may_pass = code in (408, 429) or code >= 500
            if not may_pass:
                return None
            asked = getattr(response, "headers", {}).get("Retry-After", "")
            return float(asked) if asked.isdecimal() else 0.0
        error = error.__cause__ or error.__context__
    return None
