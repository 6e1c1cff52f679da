"""MLflow's failures as one message: its own reason, without any password, and the fix."""

import os
import re
import sqlite3
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from fusecast.workspace import tracking
from fusecast.workspace.faults import Fault

LONGEST_REASON = 400
PASSING = ("INTERNAL_ERROR", "TEMPORARILY_UNAVAILABLE", "REQUEST_LIMIT_EXCEEDED", "DEADLINE_EXCEEDED")
UNAUTHORISED = ("UNAUTHENTICATED", "CUSTOMER_UNAUTHORIZED", "PERMISSION_DENIED")
SECRETS = ("MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN")
USER_IN_ADDRESS = re.compile(r"(?<=://)[^/\s]*@")
# MLflow gives a reply that is not its own JSON, such as a proxy's, the code INTERNAL_ERROR or the status's.
DENIED_STATUS = re.compile(r"error code 40[13]\b")


class Refused(Fault):
    """MLflow works, and will not take what it was sent."""


@contextmanager
def explained() -> Iterator[None]:
    """Raises `ConnectionError` for what may pass, so that a scheduled run tries again."""
    try:
        yield
    except Exception as error:
        if not isinstance(error, _library_errors()):
            raise
        tracking.check_server()
        raise _fault(error) from None  # the cause quotes the address


def _library_errors() -> tuple[type[Exception], ...]:
    """A library that was never imported has raised nothing, and importing it would take seconds."""
    kinds = {"mlflow.exceptions": "MlflowException", "sqlalchemy.exc": "SQLAlchemyError", "requests": "HTTPError"}
    return sqlite3.Error, *(getattr(sys.modules[name], kind) for name, kind in kinds.items() if name in sys.modules)


def _fault(error: Exception) -> Exception:
    code, reason = getattr(error, "error_code", "INTERNAL_ERROR"), without_secrets(str(error))
    status = getattr(getattr(error, "response", None), "status_code", None)
    said = f"MLflow failed: {textwrap.shorten(reason.partition('[SQL:')[0], LONGEST_REASON).rstrip('.')}."
    if code in UNAUTHORISED or status in (401, 403) or DENIED_STATUS.search(reason):
        return Fault(f"{said} Check MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, or MLFLOW_TRACKING_TOKEN.")
    if "out-of-date database schema" in reason:
        return Fault(f"{said} Back up that database, and migrate it with `mlflow db upgrade`.")
    if code in PASSING:
        return ConnectionError(f"{said} Check its server or mlruns/, and run again; earlier results are whole.")
    if "deleted" in reason:
        return Refused(f"{said} Restore the deleted run or experiment in MLflow; `fusecast ui` restores an experiment.")
    return Refused(f"{said} Mend that and run again; earlier results are whole.")


def without_secrets(text: str) -> str:
    secrets = [os.environ.get(name, "") for name in SECRETS]
    for name in (tracking.ADDRESS, tracking.REGISTRY_ADDRESS):
        password = os.environ.get(name, "").partition("://")[2].rpartition("@")[0].partition(":")[2]
        secrets += [password, unquote(password)]
    for secret in filter(None, secrets):
        text = text.replace(secret, "***")
    return USER_IN_ADDRESS.sub("", text)
