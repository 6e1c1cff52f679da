"""Settings for turning the forecast into orders."""

from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from fusecast.settings.section import Section
from fusecast.settings.tables import SmallTable


class Orders(Section):
    """The optional stage that says what to order. A column of the stock table replaces the setting of its name, item
    by item. After turning it on or off, run `fusecast init` or `fusecast run` once."""

    stock: SmallTable = None
    """A table of keys, on_hand, and perhaps due_1, due_2, ..., pack and minimum. Empty turns the stage off."""
    lead_time: NonNegativeInt = 0
    """The steps that pass before an order arrives."""
    review: PositiveInt = 1
    """The steps from one order to the next."""
    holding_cost: PositiveFloat | None = None
    """The cost of a unit that is in stock at the end of a step."""
    shortage_cost: NonNegativeFloat | None = None
    """The cost of a unit of demand that is lost."""
    service_level: Annotated[float, Field(gt=0, lt=1)] | None = None
    """In place of the costs: the chance of meeting all demand from one delivery to the next, such as 0.95."""

    @model_validator(mode="after")
    def _one_aim(self) -> Self:
        if self.service_level is not None and (self.holding_cost, self.shortage_cost) != (None, None):
            raise ValueError("service_level and the costs each decide the order. Give one or the other.")
        return self


class Ordering(Section):
    """The section that acts on a forecast, and changes none."""

    orders: Orders = Field(default_factory=Orders)
