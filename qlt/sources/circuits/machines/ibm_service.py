"""How IBM's service is reached, and what its errors mean. No text leaves this module with a key in it."""

import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

from qlt.errors import QltError
from qlt.sources.circuits.machines import provider_errors
from qlt.sources.circuits.machines.device import BusyError, RefusedError

_OFFLINE = "source.backend=fake_fez and the like run without one"


def runtime() -> ModuleType:
    """Import the package ``qiskit_ibm_runtime``."""
    os.environ.setdefault("USAGE_DATA_OPT_OUT", "True")  # or every request lists the packages that are installed
    try:
        import qiskit_ibm_runtime
    except ImportError:
        raise QltError('IBM\'s client is not installed: in a clone of qlt, run pip install ".[ibm]"') from None
    return qiskit_ibm_runtime


def remote_backend(name: str, account: str | None) -> Any:
    """Reach a machine through the named saved account, or else QISKIT_IBM_TOKEN, or else the default saved account."""
    client = runtime()
    with translated_errors():
        try:
            service = client.QiskitRuntimeService(name=account)
        except client.accounts.AccountNotFoundError:
            raise QltError(
                f"there is no IBM account{f' named {account}' if account else ''}. Save one with"
                f" QiskitRuntimeService.save_account, or set QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE; {_OFFLINE}"
            ) from None
        except (client.exceptions.IBMAccountError, client.exceptions.IBMInputValueError) as error:
            raise RefusedError(f"IBM cannot be reached, or does not accept the account: {error.message}") from None
    with translated_errors(service):
        with suppress(client.qiskit_runtime_service.QiskitBackendNotFoundError):
            return service.backend(name)
        # The client gives the same answer for a name that it does not know as for a request that failed.
        if not (offered := sorted(backend.name for backend in service.backends())) or name in offered:
            raise BusyError(f"IBM does not say whether this account may use {name}")
    raise RefusedError(f"this IBM account has no backend {name}, only {', '.join(offered)}")


@contextmanager
def translated_errors(service: Any = None, *, submitting: bool = False) -> Iterator[None]:
    """Turn whatever the client raises into the runner's errors. Of its warnings, only those on usage are passed on."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    except Exception as error:
        meaning = error if isinstance(error, QltError) else _meaning(error, submitting)
        meaning.args = (redact(meaning, service),)
        raise meaning from None
    finally:
        for text in dict.fromkeys(str(each.message) for each in caught):
            if wait := re.search(r".*Workloads will not run until[^.]*\.|.*currently has a status.*", text):
                logging.getLogger(__name__).warning("IBM says: %s", wait[0])


def _meaning(error: Exception, submitting: bool) -> QltError:
    # The client reads usage and status before it creates a job, and only the errors of creating it are wrapped.
    if submitting and type(error).__name__ not in ("RequestsApiError", "IBMNotAuthorizedError"):
        return provider_errors.of_submission(error)
    meaning = provider_errors.of_reading(error)
    return meaning if not submitting or isinstance(meaning, BusyError | RefusedError) else RefusedError(str(meaning))


def redact(text: object, service: Any = None) -> str:
    """Return one short line without the key or a token made from it, which servers and libraries sometimes quote."""
    line = " ".join(str(text).split())
    account = service.active_account() if hasattr(service, "active_account") else {}
    for key in filter(None, (os.environ.get("QISKIT_IBM_TOKEN", "").strip(), account.get("token"))):
        line = line.replace(key, "<token>")
    return re.sub(r"(?:(?<=Bearer )|(?<=apikey ))[^\s'\"]+|eyJ[\w-]+\.[\w.-]+", "<token>", line)[:600].rstrip(".")
