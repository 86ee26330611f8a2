"""Where the IQM server is, and what its errors mean. No text leaves this module with the token in it."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

import requests
from urllib3.exceptions import ConnectTimeoutError, MaxRetryError

from qlt.errors import QltError
from qlt.sources.circuits.machines.device import BusyError, JobLostError, RefusedError
from qlt.sources.circuits.machines.provider_errors import response_behind

_LOOPBACK = ("localhost", "127.0.0.1")


def setting(name: str) -> str | None:
    return os.environ.get(name, "").strip() or None


def server_url() -> str:
    """Read IQM_SERVER_URL, and check it here because client 34 turns some malformed ones into another address."""
    url = setting("IQM_SERVER_URL")
    if url is None:
        raise QltError(
            "no IQM server is set. Set IQM_SERVER_URL to its address, IQM_TOKEN to your token and, if the server has"
            " several machines, IQM_QUANTUM_COMPUTER to the name of one. source=helmi_twin and source=aer run offline"
        )
    match = re.fullmatch(r"(https?)://([A-Za-z0-9][A-Za-z0-9._-]*)(?::([1-9][0-9]{0,4}))?(/[A-Za-z0-9._~/-]*)?", url)
    # The URL is not quoted, because a malformed one may hold a secret.
    if match is None or int(match[3] or 0) > 65535 or ((match[4] or "/") != "/" and (match[3] or url[-1] != "/")):
        raise QltError(
            "IQM_SERVER_URL must be the server's base address, https://host or https://host:port, with no user, query"
            " or machine in it. The machine's name goes in IQM_QUANTUM_COMPUTER"
        )
    if match[1] == "http" and match[2] not in _LOOPBACK:
        raise QltError("IQM_SERVER_URL must start with https://, or the token would travel unencrypted")
    return url


def server_host() -> str | None:
    return host_of(server_url()) if setting("IQM_SERVER_URL") else None


def host_of(url: str | None) -> str | None:
    """Return the host without the port, which a tunnel may change from one day to the next."""
    host = urlsplit(url).hostname if url else None
    return "localhost" if host in _LOOPBACK else host


def require_sendable_token() -> None:
    if not re.fullmatch("[!-~]*", os.environ.get("IQM_TOKEN", "")):
        raise QltError("IQM_TOKEN holds a space, a line break or a character that is not ASCII: copy it again")


def redact(text: object) -> str:
    """Return one short line without the token, which servers and libraries sometimes quote."""
    line = " ".join(str(text).split())
    if token := setting("IQM_TOKEN"):
        line = line.replace(token, "<token>")
    return re.sub(r"(?<=Bearer )[^\s'\"]+|eyJ[\w-]+\.[\w.-]+", "<token>", line)[:500].rstrip(".")


@contextmanager
def translated_errors(*, submitting: bool = False, about_job: bool = False) -> Iterator[None]:
    """Turn whatever the client raises into the runner's errors, and drop its warnings, which quote the server."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except QltError:
        raise
    except Exception as error:
        response = response_behind(error)
        if response is None or (response.ok and not isinstance(error, ValueError)):
            raise _without_answer(error, submitting) from None
        raise _from_answer(response, submitting, about_job) from None


def _without_answer(error: Exception, submitting: bool) -> QltError:
    cause = error.__cause__ if isinstance(error.__cause__, requests.RequestException) else error
    if not isinstance(cause, requests.RequestException):
        return QltError(f"the IQM client reports: {redact(error)}")
    message = f"the connection to the IQM server failed: {redact(cause)}"
    attempt = cause.args[0] if cause.args else None
    # urllib3 counts a refused connection and an unknown host as time-outs of connecting.
    never_connected = isinstance(attempt, MaxRetryError) and isinstance(attempt.reason, ConnectTimeoutError)
    return QltError(message) if submitting and not never_connected else BusyError(message)


def _from_answer(response: requests.Response, submitting: bool, about_job: bool) -> QltError:
    status = response.status_code
    message = f"the IQM server answered {status}: {redact(_reason(response))}"
    if status in (401, 403):
        return RefusedError(f"{message}. The token is missing, expired or not allowed here: set a valid IQM_TOKEN")
    if status == 404 and about_job:
        return JobLostError(message)
    if 400 <= status < 500 and status not in (408, 429):
        return RefusedError(f"{message}. Lower source.circuits_per_job" if status == 413 else message)
    if submitting and status != 429:
        # Even a 503 can come from a gateway that had already passed the job on.
        return QltError(message)
    asked = response.headers.get("Retry-After", "")
    return BusyError(message, float(asked) if asked.isdecimal() else 0.0)


def _reason(response: requests.Response) -> object:
    if response.ok:
        return "something that the client cannot read"
    try:
        body = response.json()
        return body.get("message") or body["detail"]
    except (ValueError, KeyError, AttributeError):
        return response.text or response.reason
