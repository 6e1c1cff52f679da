"""Tuned, fused and backtested forecasts. The names in `__all__` are the whole public Python interface."""

import sys
from typing import TYPE_CHECKING

from fusecast.common.lazy import lazy_exports
from fusecast.compat.moved import FormerImports

if TYPE_CHECKING:
    from fusecast.common.distribution import Forecast
    from fusecast.common.errors import DataWarning, InputError
    from fusecast.features.batch import Batch
    from fusecast.forecaster import Forecaster
    from fusecast.models.baselines import Rule
    from fusecast.models.member import Member, Unsuitable

__all__ = ["Batch", "DataWarning", "Forecast", "Forecaster", "InputError", "Member", "Rule", "Unsuitable"]

sys.meta_path.insert(0, FormerImports())

# Imported on first use, so that `fusecast --help` does not wait for pandas.
__getattr__ = lazy_exports(
    __name__,
    {
        "common.distribution": ["Forecast"],
        "common.errors": ["DataWarning", "InputError"],
        "features.batch": ["Batch"],
        "forecaster": ["Forecaster"],
        "models.baselines": ["Rule"],
        "models.member": ["Member", "Unsuitable"],
    },
)
