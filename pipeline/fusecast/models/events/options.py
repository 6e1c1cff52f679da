"""The settings of mge_sp."""

from typing import Annotated

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from fusecast.settings.section import AtLeastTwo, Section


class EventOptions(Section):
    """mge_sp: multi-granularity events."""

    window: Annotated[int, Field(ge=8)] = 96
    """How many steps before an origin are searched for edges."""
    slope_length: PositiveInt = 3
    """The samples on either side of a point whose slopes are compared (the paper's m)."""
    min_length: AtLeastTwo = 3
    """The shortest segment, in steps."""
    threshold: PositiveFloat = 0.9
    """BIRCH's radius, in standard deviations (the paper's delta). Smaller gives more symbols."""
    min_freq: PositiveInt = 5
    """How often a sequence of symbols must occur to be an event."""
    height: PositiveInt = 5
    """The most symbols in an event."""
    compression: Annotated[float, Field(ge=0, lt=1)] | None = None
    """CRPAA's compression ratio. Searched when empty."""
    min_instances: PositiveInt = 100
    """The instances that an event needs for a model of its own."""
    event_models: NonNegativeInt = 40
    """The most events with a model of their own. Zero leaves the pooled model alone."""
    rounds: PositiveInt = 80
    """Boosting rounds of the pooled model. An event's model adds a quarter as many."""
    trials: NonNegativeInt = 8
    """Trials of the Bayesian search."""
    warm_start: NonNegativeInt = 4
    """How many of the trials come from the most similar stored data sets."""
    examples: PositiveInt = 15_000
    """The most origins to train on."""
    pairs: PositiveInt = 60_000
    """How many (origin, step) pairs to train on."""
