"""What the errors of a Qiskit provider mean. Providers share no classes, so this goes by status and by kind."""

import json
import re
import traceback
from collections.abc import Iterator
from typing import Any

from qlt.errors import QltError
from qlt.sources.circuits.machines.device import BusyError, JobLostError, RefusedError, UnclearError

_TIMED_OUT, _TOO_MANY = 408, 429
_INVALID = re.compile("Validation|InputValue|CircuitError|TranspilerError")
_RATE_LIMIT = re.compile(r"\b429\b|too ?many ?requests|rate.?limit", re.IGNORECASE)


def of_submission(error: Exception) -> QltError:
    """Translate a submission's error, into ``BusyError`` or ``RefusedError`` only where no job can have been made."""
    status, message = _status(error), _describe(error)
    if getattr(getattr(response_behind(error), "request", None), "method", None) == "GET":
        return QltError(message)  # A read, which may have come after the job was made.
    if status == _TOO_MANY:
        return BusyError(message)
    if status is not None and 400 <= status < 500 and status != _TIMED_OUT:
        return RefusedError(f"the backend refused the job: {message}")
    if status is None and _is_invalid_input(error):
        return RefusedError(f"the backend refused the circuits before it ran them: {message}")
    return QltError(message)


def of_reading(error: Exception) -> QltError:
    status, message = _status(error), _describe(error)
    if status in (401, 403):
        return RefusedError(f"the provider does not accept your credentials: {message}")
    if status in (404, 410) or any("NotFound" in type(cause).__name__ for cause in _chain(error)):
        return JobLostError(message)
    passing = status is not None and (status in (_TIMED_OUT, _TOO_MANY) or status >= 500)
    return BusyError(message) if passing or _is_of_the_network(error) else UnclearError(message)


def response_behind(error: BaseException) -> Any:
    """Return the HTTP response that was being handled, which many clients leave out of their errors."""
    values = (value for frame, _ in traceback.walk_tb(error.__traceback__) for value in frame.f_locals.values())
    return next((value for value in values if any(kind.__name__ == "Response" for kind in type(value).__mro__)), None)


def _status(error: Exception) -> int | None:
    for cause in _chain(error):
        for holder in (cause, getattr(cause, "response", None), response_behind(cause)):
            for name in ("status_code", "status", "code"):
                if isinstance(status := getattr(holder, name, None), int) and 100 <= status < 600:
                    return status
    timed_out = any(isinstance(cause, TimeoutError) for cause in _chain(error))
    return _TOO_MANY if _RATE_LIMIT.search(_describe(error)) and not timed_out else None


def _is_invalid_input(error: Exception) -> bool:
    """An answer that cannot be read is a ``ValueError`` too, and comes after the job was taken."""
    if _is_of_the_network(error):
        return False
    if any(isinstance(cause, json.JSONDecodeError | UnicodeError) for cause in _chain(error)):
        return False
    return isinstance(error, ValueError | TypeError) or _INVALID.search(type(error).__name__) is not None


def _is_of_the_network(error: Exception) -> bool:
    return any(isinstance(cause, OSError) for cause in _chain(error))


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """List an error with its causes, also those that ``raise ... from None`` hides."""
    seen: list[BaseException] = []
    while error is not None and error not in seen:
        seen.append(error)
        yield error
        error = error.__cause__ or error.__context__


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
