"""Spikes, stuck and dead meters and lasting shifts, found by setting each reading against its forecast."""

from fusecast.anomalies.episodes import Episode, Watched, episode_table
from fusecast.anomalies.scan import scan

__all__ = ["Episode", "Watched", "episode_table", "scan"]
