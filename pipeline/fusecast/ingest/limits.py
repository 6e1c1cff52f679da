"""Limits on the size of the input, checked before the memory is taken."""

from fusecast.common.errors import InputError
from fusecast.settings.reading import Ingest


def refusal(problem: str, key: str, limits: Ingest, advice: str = "") -> InputError:
    return InputError(
        f"{problem}; the limit is {getattr(limits, key):,}. {advice}"
        f"To go further, raise --{key.replace('_', '-')} (ingest.{key})."
    )


def check_shape(rows: int, columns: int, limits: Ingest) -> None:
    if rows > limits.max_rows:
        raise refusal(f"The table has {rows:,} rows or more", "max_rows", limits)
    if columns > limits.max_columns:
        raise refusal(f"The table has {columns:,} columns", "max_columns", limits)


def check_unpacked(size: int, name: str, limits: Ingest) -> None:
    if size > limits.max_unpacked_mb * 1_000_000:
        raise refusal(f"{name} holds {size / 1e6:,.1f} MB or more once unpacked", "max_unpacked_mb", limits)


def check_grid(rows: int, columns: int, subject: str, limits: Ingest, advice: str) -> None:
    if (cells := rows * columns) > limits.max_grid_cells:
        problem = f"{subject} would have {rows:,} rows and {cells:,} values"
        raise refusal(problem, "max_grid_cells", limits, f"{advice} ")


def check_horizon(horizon: int, limits: Ingest) -> None:
    if horizon > limits.max_horizon:
        raise refusal(f"The horizon is {horizon:,} steps", "max_horizon", limits)
