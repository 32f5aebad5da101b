"""The `link` section."""

from typing import Annotated, Any, ClassVar

from aoi_nodes.links.delays import Delay
from aoi_nodes.links.faults import Burst, Patch, Recording
from testbed.formats.words import Invalid
from testbed.scenario.values.delays import DelayField
from testbed.scenario.values.fields import Context, NamesFile, Probability, Section, read_with


def _read_recording(name: Any, context: Context) -> Recording:
    if not isinstance(name, str):
        raise Invalid("expected the name of a CSV file with the columns 'lost' and 'delay_ms'")
    from testbed.scenario.links.recordings import read_recording  # It brings in Polars.

    return read_recording(context.table(name), context)


class BurstSection(Section):
    """A Gilbert-Elliott chain that steps once a slot."""

    enter: Probability
    """The chance of turning bad."""
    leave: Probability
    """The chance of turning good again."""
    bad_loss: Probability = 1.0
    good_loss: Probability = 0.0


class _Losses(Section):
    loss: Probability = 0.0
    """Independent loss; the paper's 1 - q."""
    burst: BurstSection | None = None

    def fields(self) -> dict[str, Any]:
        """The values that were given, under the names of `aoi_nodes.links.faults.Leg`."""
        names = self.model_fields_set - {"request", "reply"}
        given = {name: getattr(self, name) for name in names}
        if self.burst:
            given["burst"] = Burst(**dict(self.burst))
        if "trace" in given:
            given["recording"] = given.pop("trace")
        return given


class DirectionSection(_Losses):
    """The faults of one direction."""

    delay: DelayField = Delay()
    """A duration, or a distribution such as {uniform: [1, 3]}."""
    duplicate: Probability = 0.0
    """The chance that a message is sent twice."""
    trace: Annotated[Recording, read_with(_read_recording, str), NamesFile()] | None = None
    """A CSV file of recorded losses and delays, a row for each slot."""


class LinkSection(_Losses):
    """The link between the scheduler and a sensor."""

    hints: ClassVar[dict[str, str]] = {
        key: f"it belongs to one direction, so write reply: {{{key}: ...}} or request: {{{key}: ...}}"
        for key in ("delay", "duplicate", "trace")
    }
    request: DirectionSection = DirectionSection.model_construct()
    reply: DirectionSection = DirectionSection.model_construct()

    def patch(self) -> Patch:
        """The values that were given, as a change to a link."""
        return {
            "both": self.fields(),
            "request": self.request.fields(),
            "reply": self.reply.fields(),
        }
