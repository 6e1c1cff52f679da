"""Regressions by time, not by origin: for steps at which the recent past says little."""
