"""What a saved model holds beside its members."""

from pydantic import BaseModel

from fusecast.clean import Cleaning
from fusecast.effects import Effects
from fusecast.features.feature_set import FeatureSet
from fusecast.fuse import Fusion
from fusecast.ingest import Layout
from fusecast.reconcile import Reconciliation
from fusecast.settings import Settings


class Learned(BaseModel):
    """What preprocessing and fusion learned."""

    settings: Settings
    layout: Layout
    cleaning: Cleaning
    feature_set: FeatureSet
    fusion: Fusion
    reconciliation: Reconciliation = Reconciliation()
    effects: Effects | None = None
    until: int  # the first grid position that nothing here has seen
    sample_of: int | None = None  # the number of series, where it learned from a sample of them
