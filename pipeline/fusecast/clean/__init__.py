"""The clean stage: the split, causal filling, outlier flags, encoded categories, scalers and seasons."""

from fusecast.clean.building import build
from fusecast.clean.cleaning import Cleaning, learn
from fusecast.clean.panel import Panel
from fusecast.clean.split import Split
from fusecast.clean.stage import Cleaned, clean

__all__ = ["Cleaned", "Cleaning", "Panel", "Split", "build", "clean", "learn"]
