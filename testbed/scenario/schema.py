"""The sections of a scenario file. The docstrings here become the JSON Schema's descriptions."""

import re
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field, create_model
from pydantic.json_schema import GenerateJsonSchema

from aoi_nodes.links.delays import Delay
from aoi_nodes.usercode import PICKLE
from aoi_scheduler.learning import LEARN
from aoi_scheduler.policies import POLICIES, is_users
from aoi_scheduler.policies.settings import OBSERVE
from testbed.formats.files import to_json
from testbed.formats.words import Invalid, keyword, match
from testbed.scenario import limits
from testbed.scenario.code.objects import read_policy_code
from testbed.scenario.links.section import LinkSection
from testbed.scenario.load.sections import (
    ChannelSection,
    ModeSection,
    PushSection,
    QueueSection,
    SamplesSection,
    ServerSection,
)
from testbed.scenario.replay.section import FittedSection, FloorSection, ReplaySection
from testbed.scenario.sensors import KINDS, sensor_kind
from testbed.scenario.values import quantities
from testbed.scenario.values.costs import CostSection
from testbed.scenario.values.delays import DelayField
from testbed.scenario.values.fields import (
    Context,
    Name,
    NamesFile,
    Number,
    Probability,
    Section,
    Slots,
    Switch,
    offering,
    one_of,
    read_code,
    read_slots,
    read_with,
    whole,
)
from testbed.scenario.values.sizes import RateField, SizeField

VERSION = 1
FOREVER = "forever"


def read_slot_length(value: Any, context: Context) -> float:
    """Read the length of a slot, in seconds."""
    length = quantities.seconds(value, context.params)
    if length is None or not 1e-6 <= length <= 86_400:
        raise Invalid("a slot's length needs a unit and lies between 1us and 24h; write 20ms or 1s")
    return length


def _read_length(value: Any, context: Context) -> int | str:
    if match(value, [FOREVER]):
        return FOREVER
    slots = read_slots(value, context)
    if slots < 1:
        raise Invalid(f"a run needs at least one slot; write {FOREVER} to run until stopped")
    return slots


def _read_policy(value: Any, context: Context) -> str:
    if f"{PICKLE}:" in str(value):
        return read_policy_code(value, context).name
    if is_users(str(value)) or str(value).endswith(".py"):
        return read_code(value, context).name
    return keyword(value, POLICIES, "policy")


def _read_learn(value: Any, context: Context) -> tuple[str, ...]:
    words = value if isinstance(value, list) else re.findall(r"[^\s,+]+", str(value))
    if len(words) == 1:
        if match(words[0], ("none", "no", "off", "false")):
            return ()
        if match(words[0], ("yes", "on", "true")):
            return LEARN
    chosen = {keyword(word, (*LEARN, "all"), "thing to learn") for word in words}
    return tuple(name for name in LEARN if chosen & {name, "all"})


Learn = Annotated[
    tuple[str, ...], read_with(_read_learn, offering((*LEARN, "all", "none")) | list[str] | bool)
]
PolicyName = Annotated[str, read_with(_read_policy, offering(POLICIES)), NamesFile(is_code=True)]


class MotionSection(Section):
    """How a source moves: one of matrix, ring, stay, or grid with move."""

    matrix: Annotated[Any, NamesFile()] = None
    """Transition probabilities: a list of rows, a mapping {from: {to: p}}, or the name of a CSV file."""
    ring: Probability | None = None
    """The chance of moving to each of the two neighbouring states."""
    stay: Probability | None = None
    """The chance of staying. Any other state is equally likely, as someone would guess who does not know."""
    grid: list[Annotated[int, whole(1, limits.STATES)]] | None = None
    """[rows, columns]. The cells are called r0c0, r0c1, ..."""
    move: Probability | None = None
    """The chance of moving to each neighbouring cell of the grid."""


class SourceSection(Section):
    """A source, or several like ones."""

    name: Name
    count: Annotated[int, whole(1, limits.SOURCES)] | None = None
    """Makes NAME-1, NAME-2, ..."""
    states: list[Name] | None = None
    motion: MotionSection | None = None
    start: Any = None
    """The state in slot 0, or a list with one for each of `count`. By default it is drawn."""
    age: Annotated[int, whole(1, limits.AGE)] = 1
    """The age in slot 0."""
    weight: Number = 1.0
    cost: CostSection | None = None
    """Overrides scheduler.cost."""
    marker_ids: Any = None
    """The ids of the markers that it carries. With `count`, an id or a list of ids for each."""
    label: Name | None = None
    """Its class, for a camera with a neural detector."""


class SensorSection(Section):
    """A sensor, or with `tile` one for each block of grid cells."""

    name: Name
    count: Annotated[int, whole(1, limits.SENSORS)] | None = None
    """Makes NAME-1, NAME-2, ... Of a group of as many sources in `sees`, each sees its own."""
    sees: dict[str, Any] | None = None
    """{state: p}, {source: p} or {source: {state: p}}."""
    tile: Annotated[int, whole(1, limits.STATES)] | None = None
    """The side of a block of cells."""
    p: Probability | None = None
    """The chance that a tile's sensor sees a source in its block."""
    capacity: Annotated[int, whole(1, limits.SOURCES)] | None = None
    """The most sources that one measurement can report."""
    link: LinkSection = LinkSection.model_construct()
    """Overrides the default link, key by key."""
    tau: DelayField | None = None
    """Overrides scheduler.tau."""
    size: SizeField | None = None
    """The air time of a measurement: slots, a duration or bytes, or a distribution of those. By default 1."""
    work: DelayField | None = None
    """The time that its server needs for a measurement. By default 0."""
    server: Name | None = None
    """One of the servers. By default the sensor has one of its own."""
    modes: dict[Name, ModeSection] | None = None
    """The ways to poll it, of which the policy picks one for each poll."""
    samples: SamplesSection | None = None
    queue: QueueSection | None = None
    """Where its samples wait."""
    retry: Switch = False
    """A measurement that was lost goes again at the sensor's next poll or push."""
    push: PushSection | None = None


if not TYPE_CHECKING:  # Each kind of real sensor adds its section.
    SensorSection = create_model(
        "SensorSection",
        __base__=SensorSection,
        __doc__=SensorSection.__doc__,
        __module__=__name__,
        **{name: (sensor_kind(name).section | None, None) for name in KINDS},
    )


class SchedulerSection(Section):
    """Who decides, and what it may know."""

    policy: PolicyName | None = None
    """A built-in one, or your own as file.py:Class or module:Class. By default qmdp-myopic, but timely with
    load, a cost or a live sensor.
    """
    observe: Annotated[str, one_of(OBSERVE, "observe mode")] = "identity"
    tau: DelayField = Delay()
    """The processing delay: a duration or a distribution."""
    timeout: Slots | None = None
    """How long after a poll the belief gives up on its result."""
    max_age: Annotated[int, whole(1, 100_000)] = 20
    """Where the solver truncates ages; the paper's Q."""
    discount: Probability | None = None
    """Solve for discounted cost in place of the long-run average."""
    samples: Annotated[int, whole(0, 1_000_000)] = 0
    """qmdp samples the belief this many times; 0 sums over it exactly."""
    order: list[Name] | None = None
    """The cycle of round-robin."""
    distribution: Any = "uniform"
    """What random draws from: uniform, best, or {sensor: share}."""
    polls: Annotated[int, whole(1, limits.SOURCES)] = 1
    """How many distinct sensors may be polled in a slot."""
    budget: Number | None = None
    """The most polls a slot in the long run."""
    cost: CostSection | None = None
    """What a slot at some usable age costs. By default it costs that age."""
    options: dict[str, Any] | None = None
    """The keyword arguments of your own policy."""
    learn: Learn | None = None
    """Any of links, sight, motion and delay; or all, or none. By default links and sight with a live camera,
    and delay under timely on the real clock.
    """
    assumes: Annotated[dict[str, Any], NamesFile(is_nested=True)] | None = None
    """Changes as for --set, made to the scheduler's model alone."""


class RunSection(Section):
    """How long, and on which clock."""

    slots: Annotated[int | str, read_with(_read_length)] | None = None
    """The length, or forever. By default 20000 on the virtual clock and forever on the real one."""
    warmup: Slots | None = None
    """Slots left out of the figures; by default a tenth of a set length."""
    seed: Annotated[int, whole(0, 2**63 - 1)] = 1
    slot: Annotated[float, read_with(read_slot_length, str)] = 0.02
    """The length of a slot, such as 20ms."""
    clock: Annotated[str, one_of(("virtual", "real"), "clock")] = "virtual"
    updates: Switch | None = None
    """Whether to write updates.csv. By default only a run on the real clock does."""


class EventSection(Section):
    """A change during the run."""

    at: Slots
    """The first slot in which it holds."""
    sensor: Name | None = None
    """A sensor or a group of tiles; by default all sensors."""
    link: LinkSection | None = None
    tau: DelayField | None = None
    down: Switch | None = None
    """true takes the sensor down, and false brings it back."""
    sight: Probability | None = None
    """A factor on the sensor's chances of seeing. With 0 it answers, but is blind."""
    size: SizeField | None = None
    work: DelayField | None = None
    mode: Name | None = None
    """For size and work: one of the sensor's modes; by default all of them."""
    channel: ChannelSection | None = None
    rate: RateField | None = None
    """Short for channel.rate."""
    source: Name | None = None
    """For motion: a source or a group of them; by default all sources."""
    motion: MotionSection | None = None
    """How the sources move from now on. Not as a live change."""
    policy: PolicyName | None = None
    learn: Learn | None = None

    @property
    def changes_load(self) -> bool:
        return any((self.size, self.work, self.channel, self.rate))


class ScenarioFile(Section):
    """An AoI Testbed scenario."""

    hints: ClassVar[dict[str, str]] = {
        key: f"it belongs under '{name}'"
        for name, section in (("scheduler", SchedulerSection), ("run", RunSection))
        for key in section.model_fields
    }
    version: Annotated[int, whole(1, 10**6)] = VERSION
    params: dict[str, Any] | None = None
    """Named numbers. Any number in the file may be arithmetic on them."""
    sources: Annotated[list[SourceSection], Field(min_length=1)]
    sensors: Annotated[list[SensorSection], Field(min_length=1)]
    link: LinkSection = LinkSection.model_construct()
    """The default for all sensors."""
    channel: ChannelSection | None = None
    servers: list[ServerSection] | None = None
    scheduler: SchedulerSection = SchedulerSection.model_construct()
    run: RunSection = RunSection.model_construct()
    events: list[EventSection] | None = None
    fitted: FittedSection | None = None
    floor: FloorSection | None = None
    replay: ReplaySection | None = None


class _WithoutDefaults(GenerateJsonSchema):
    """Most defaults are held as read (0.02), and not as written (20ms)."""

    def default_schema(self, schema: Any) -> dict[str, Any]:
        return self.generate_inner(schema["schema"])


def json_schema() -> str:
    """The JSON Schema of a scenario file, as text."""
    schema = ScenarioFile.model_json_schema(schema_generator=_WithoutDefaults)
    schema["properties"]["$schema"] = {"type": "string"}
    return to_json({"$schema": _WithoutDefaults.schema_dialect, **schema})
