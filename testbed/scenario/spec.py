"""The one frozen description of a run, which engines, results and views all go by."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from aoi_nodes.errors import InputError
from aoi_nodes.protocol.messages import SCHEDULER
from aoi_nodes.usercode import Code
from aoi_scheduler.model import Model
from aoi_scheduler.policies.definition import definition
from aoi_scheduler.service.setup import Event, Setup
from aoi_scheduler.theory.limits import TooLarge, check_solvable
from testbed.formats.words import Invalid, fold, match
from testbed.scenario.code.objects import MODULES, Pickled
from testbed.scenario.file_copies import gather_files
from testbed.scenario.model.assumptions import Told, assumed_world
from testbed.scenario.model.world import World, build_world
from testbed.scenario.schema import FOREVER, VERSION, EventSection, ScenarioFile
from testbed.scenario.setup import build_event, build_setup
from testbed.scenario.text.document import Document, dump, lookup, plain
from testbed.scenario.text.overrides import override
from testbed.scenario.values.fields import Context


@dataclass(frozen=True, eq=False)
class RunSpec:
    """A validated scenario. `Scenario` is its public face."""

    name: str
    world: World  # what is out there
    setup: Setup  # what the scheduler is told
    events: tuple[dict[str, Any], ...]  # as written, in order of time, with `at` in slots
    document: Document  # the text that it came from
    context: Context  # the folder of that, and the files that it names

    @property
    def model(self) -> Model:
        """The world's model, which may differ from the one that the scheduler is told."""
        return self.world.model

    @property
    def warmup(self) -> int:
        """The slots that the figures leave out."""
        return self.setup.warmup

    @cached_property
    def true_setup(self) -> Setup:
        """The setup with the world's model, for closed forms.

        The `best` distribution stays that of the assumed model.
        """
        setup = self.setup
        settings = self.setup.settings
        if setup.model is not self.model and settings.distribution == "best":
            from aoi_scheduler.theory.closed_forms import best_distribution

            best = best_distribution(setup.model).tolist()
            settings = replace(settings, distribution=tuple(best))
        return replace(setup, model=self.model, settings=settings)

    @cached_property
    def sources(self) -> tuple[str, ...]:
        """The sources' names."""
        return tuple(source.name for source in self.model.sources)

    @cached_property
    def sensors(self) -> tuple[str, ...]:
        """The sensors' names."""
        return tuple(sensor.name for sensor in self.model.sensors)

    @cached_property
    def roles(self) -> dict[str, str]:
        """The role of every node, by name."""
        sources = {name: "source" for name in self.sources if name not in self.world.real_sources}
        real = {name: sensor.role for name, sensor in self.world.real_sensors.items()}
        return {SCHEDULER: SCHEDULER} | sources | dict.fromkeys(self.sensors, "sensor") | real

    @cached_property
    def users_code(self) -> list[tuple[str, Code]]:
        """Each piece of the user's code, with the node that runs it."""
        found = [(SCHEDULER, code) for code in self.setup.policies.values() if code]
        for name, sensor in self.world.real_sensors.items():
            if sensor.needs.code:
                found.append((name, sensor.needs.code))
        return found

    @property
    def pickles(self) -> list[Pickled]:
        """The copies that this process has made of the user's code in its memory."""
        contents = [code.source for _, code in self.users_code]
        contents.append(self.context.files.get(MODULES, b""))
        return [content for content in contents if isinstance(content, Pickled)]

    def check_hostable(self, nodes: Iterable[str], allow_code: bool) -> None:
        """Refuse now what these nodes would find missing on this host."""
        here = set(nodes)
        for node, code in self.users_code:
            if node in here:
                code.check_allowed(allow_code)
        for node, sensor in self.world.real_sensors.items():
            if node in here:
                sensor.needs.check()

    def check_solvable(self) -> None:
        """Refuse now a policy that cannot run here, or whose values would not fit in memory."""
        try:
            self._check_policies(self.setup.policies)
        except Invalid as problem:
            raise self.document.error(Invalid(str(problem), "scheduler", "policy")) from None

    def allow_elsewhere(self, allow_code: bool) -> bool:
        """Whether our other processes may run the user's code. An object that was given needs no opt-in."""
        for pickled in self.pickles:
            if pickled.problem:
                remedy = "run it on the inline engine, or keep such things out of it"
                raise InputError(f"{pickled.problem}; {remedy}")
        codes = [code for _, code in self.users_code]
        are_all_given = all(code.given is not None for code in codes)
        return allow_code or (bool(codes) and are_all_given)

    def read_change(self, change: Mapping[str, Any]) -> Event:
        """Validate a live change, which is an entry of `events` without its time."""
        document = Document("the change", {**change, "at": 0})
        try:
            section = EventSection.read(document.data, self.context)
            if section.motion:
                problem = "the sources publish their states ahead, so their motion cannot change live"
                raise Invalid(f"{problem}; put the event in the scenario file", "motion")
            event = build_event(section, self.world, self.setup.settings.observe, self.context)
            self._check_policies([event.policy] if event.policy else [])
        except Invalid as problem:
            raise document.error(problem) from None
        return event

    def _check_policies(self, policies: Collection[str]) -> None:
        model = self.setup.model
        settings = self.setup.settings
        for policy in policies:
            reason = definition(policy).unsupported_reason(model, settings)
            if reason:
                raise Invalid(f"{policy} {reason}")
        if any(definition(policy).needs.values for policy in policies):
            try:
                check_solvable(model, settings.max_age)
            except TooLarge as error:
                raise Invalid(str(error)) from None

    def portable(self) -> dict[str, Any]:
        """Plain data from which another host can rebuild the scenario."""
        return {
            "label": self.document.label,
            "data": plain(self.document.data),
            "folder": str(self.context.folder),
            "files": self.context.files,
            "typed": self.context.typed,
        }

    def snapshot(self, changes: list[dict[str, Any]], extent: dict[str, Any]) -> dict[str, bytes]:
        """The files that repeat a run: `scenario.yaml` with any live changes, and those that it names."""
        spelt_out = {
            "scheduler.policy": self.setup.settings.policy,
            "scheduler.observe": self.setup.settings.observe,
            "run.slots": self.setup.slots or FOREVER,
            "run.warmup": self.warmup,
            "run.seed": self.setup.seed,
            **extent,
        }
        if self.setup.is_pushed:
            del spelt_out["scheduler.policy"]
        if changes:
            written = lookup(self.document.data, "events") or []
            spelt_out["events"] = [*written, *changes]
        data = override(self.document, spelt_out).data
        files = gather_files(data, self.context)
        versioned = data if match("version", data) else {"version": VERSION, **data}
        return files | {"scenario.yaml": dump(versioned).encode()}


def build_spec(name: str, document: Document, context: Context) -> RunSpec:
    """Build the description of a run from a document, and raise `Invalid` at the first problem."""
    file: ScenarioFile = ScenarioFile.read(document.data, context)
    world = build_world(file, context)
    told = assumed_world(document, world, context) if file.scheduler.assumes else Told(world.model)
    setup = build_setup(file, world, told, context)
    if setup.settings.options and not any(setup.policies.values()):
        context.warnings.append(
            f"scheduler.options are for your own policy; {setup.settings.policy} takes none"
        )
    events = _written_events(document, file)
    return RunSpec(name, world, setup, events, document, context)


def _written_events(document: Document, file: ScenarioFile) -> tuple[dict[str, Any], ...]:
    """The scenario's events as they are written, but in order of time and with `at` in slots."""
    entries = lookup(document.data, "events") or []
    events = []
    for entry, section in zip(entries, file.events or [], strict=True):
        event = {key: value for key, value in entry.items() if fold(key) != "at"}
        event["at"] = section.at
        events.append(event)
    events.sort(key=lambda event: event["at"])
    return tuple(events)
