"""Backtests at the user's cut-offs: the whole chain, run again on what was known at each."""

from fusecast.cutoffs.validation import Validation, cross_validate

__all__ = ["Validation", "cross_validate"]
