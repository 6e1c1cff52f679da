"""The settings that name a table, by their dotted keys."""

from collections.abc import Iterable
from functools import reduce

from fusecast.settings import Settings
from fusecast.settings.reading import TABLES

OVERRIDES, STOCK = "overrides", "orders.stock"
EVERY_TABLE = (*TABLES, OVERRIDES, STOCK)


def named_tables(settings: Settings, keys: Iterable[str] = EVERY_TABLE) -> dict[str, str]:
    """Those that are a path or a query, and neither empty nor the rows themselves."""
    values = {key: reduce(lambda section, name: getattr(section, name, None), key.split("."), settings) for key in keys}
    return {key: value for key, value in values.items() if isinstance(value, str) and value}
