"""The fuse stage: one stacker and one calibrator, both fitted on the out-of-fold table."""

from fusecast.fuse.fusion import Fusion
from fusecast.fuse.stage import fuse

__all__ = ["Fusion", "fuse"]
