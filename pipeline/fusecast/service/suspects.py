"""Readings that the forecast's own distribution makes implausible, as a refresh reports them."""

from typing import Literal

from pydantic import BaseModel

DESCRIPTIONS = {"spike": "A spike", "stuck": "A stuck value", "dead": "A dead meter", "shift": "A shift"}


class Suspect(BaseModel):
    """One episode of one series. Its series and its start tell it from all others."""

    series: str  # empty where there is only one
    kind: Literal["spike", "stuck", "dead", "shift"]
    start: str
    end: str  # the last affected step seen
    actual: float
    expected: float
    held_back: bool  # from the forecast and from retraining
    ongoing: bool

    def __str__(self) -> str:
        where = f" in series {self.series!r}" if self.series else ""
        when = f"at {self.start}" if self.start == self.end else f"from {self.start} to {self.end}"
        when = f"since {self.start}" if self.ongoing else when
        actual, expected = (f"{x:,.0f}" if abs(x) >= 1000 else f"{x:.4g}" for x in (self.actual, self.expected))
        held = " It is held back." if self.held_back else ""
        return f"{DESCRIPTIONS[self.kind]}{where} {when}: {actual} where {expected} was expected.{held}"


def largest_first(suspects: list[Suspect]) -> list[Suspect]:
    """Those that go on come before those that are over."""
    return sorted(suspects, key=lambda each: (not each.ongoing, -abs(each.actual - each.expected)))
