"""Tuned, fused and backtested forecasts. The names in `__all__` are the whole public Python interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fusecast.errors import DataWarning, InputError
    from fusecast.forecaster import Forecaster

__all__ = ["DataWarning", "Forecaster", "InputError"]


def __getattr__(name: str) -> Any:
    """Imported on first use, so that `fusecast --help` does not wait for pandas."""
    if name not in __all__:
        raise AttributeError(f"module 'fusecast' has no attribute {name!r}")
    return getattr(import_module("fusecast.forecaster" if name == "Forecaster" else "fusecast.errors"), name)
