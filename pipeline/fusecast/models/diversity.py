"""Another view of the target than the window stage chose: members with unlike errors fuse better."""

from typing import Any

from fusecast.features.feature_set import FeatureSet
from fusecast.settings.stages import StageSettings


def diverse_view(feature_set: FeatureSet, settings: StageSettings) -> dict[str, Any]:
    """The fields of the feature set to change. None where the user has fixed the view."""
    if not settings.window.anchor == settings.window.transform == "auto":
        return {}
    anchor = "season" if feature_set.anchor != "season" and feature_set.season > 1 else "mean"
    return {"transform": "none", "noise": {}, "anchor": anchor, "volatility": True}
