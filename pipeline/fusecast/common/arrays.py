"""Numeric arrays as fields of stored results. A catalogue's coefficients would be far larger as JSON numbers."""

import base64
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

STORED_AS = "<f8"


def _packed(values: np.ndarray) -> dict[str, Any]:
    return {"shape": list(values.shape), "base64": base64.b64encode(values.astype(STORED_AS).tobytes()).decode()}


def _unpacked(given: Any) -> np.ndarray:
    if isinstance(given, dict):
        return np.frombuffer(base64.b64decode(given["base64"]), STORED_AS).reshape(given["shape"])
    return np.asarray(given, float)


Array = Annotated[np.ndarray, PlainValidator(_unpacked), PlainSerializer(_packed)]
