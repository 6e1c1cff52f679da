"""Settings of the papers' own models."""

from fusecast.settings.section import Section


class PaperModels(Section):
    """A group of settings per model; they appear in the `train` section."""
