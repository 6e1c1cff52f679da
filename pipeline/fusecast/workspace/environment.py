"""Switches for DVC and MLflow: no telemetry, no chatter, and no long retries. No proxy for loopback."""

import os

from fusecast.workspace.sockets import exempt_loopback

# Each library reads its switch when it is imported.
for _name, _value in {
    "DVC_NO_ANALYTICS": "1",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    # MLflow would otherwise retry a lost server for several minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
}.items():
    os.environ.setdefault(_name, _value)

exempt_loopback()
