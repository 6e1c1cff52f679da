"""The settings that name a table, by their dotted keys."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

from fusecast.settings import Settings
from fusecast.settings.reading import TABLES

OVERRIDES, STOCK = "overrides", "orders.stock"
EVERY_TABLE = (*TABLES, OVERRIDES, STOCK)


def setting(settings: Settings, key: str) -> Any:
    return reduce(getattr, key.split("."), settings)


def named_tables(settings: Settings, keys: Iterable[str] = EVERY_TABLE) -> dict[str, str]:
    """Those that are a path or a query, and neither empty nor the rows themselves."""
    values = {key: setting(settings, key) for key in keys}
    return {key: value for key, value in values.items() if isinstance(value, str) and value}
