"""The cost of an age, such as `{power: 2}` or `{deadline: 8}`."""

from typing import Annotated, Self

from pydantic import model_validator

from aoi_scheduler.model import Cost
from testbed.formats.words import Invalid
from testbed.scenario import limits
from testbed.scenario.values.fields import Number, Section, read_duration, read_with

_Deadline = Annotated[float, read_with(lambda value, context: read_duration(value, context, limits.AGE))]


class CostSection(Section):
    """What a slot costs, by the age in it: one of power and deadline."""

    power: Number | None = None
    """It costs the age to this power."""
    deadline: _Deadline | None = None
    """It costs 1 if the age is above this, and else nothing."""

    @model_validator(mode="after")
    def _has_one_key(self) -> Self:
        if (self.power is None) == (self.deadline is None):
            raise Invalid("give either a power, as in {power: 2}, or a deadline, as in {deadline: 8}")
        if self.power is not None and not 0 < self.power <= limits.POWER:
            raise Invalid(f"must be above 0 and at most {limits.POWER}; change it", "power")
        if self.deadline is not None and self.deadline < 1:
            raise Invalid("no age is below 1 slot, so this could never be met; lengthen it", "deadline")
        return self

    def spec(self) -> Cost:
        """Ages are whole, so being above a deadline is being above its whole part."""
        return Cost(self.power or 1.0, None if self.deadline is None else int(self.deadline))
