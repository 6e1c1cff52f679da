"""Multi-granularity events for short-term prediction (MGE-SP): detect, match, align, predict."""

from fusecast.models.events.matcher import EventMatcher

__all__ = ["EventMatcher"]
