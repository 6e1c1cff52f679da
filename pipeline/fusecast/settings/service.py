"""Settings for running unattended."""

from fusecast.settings.section import Section


class Service(Section):
    """Sections that steer the service and change no forecast."""
