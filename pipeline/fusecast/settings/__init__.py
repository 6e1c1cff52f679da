"""Every setting: a section for each stage, joined with the members' own in one validated model."""

from typing import TYPE_CHECKING

from fusecast.common.lazy import lazy_exports

if TYPE_CHECKING:
    from fusecast.settings.schema import Settings, merge, parse

__all__ = ["Settings", "merge", "parse"]

# Imported on first use, since the whole model needs the members, and these need their stage's section from here.
__getattr__ = lazy_exports(__name__, {"schema": __all__})
