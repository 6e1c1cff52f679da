"""Every stage depends on this file, so that a new release makes them stale."""

__version__ = "0.3.0"
