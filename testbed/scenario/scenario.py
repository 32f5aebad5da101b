"""A validated scenario, and the ways to get one."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from aoi_nodes.errors import InputError
from aoi_scheduler.model import Model, read_only_copy
from testbed.formats.files import decode, read_bytes, readable
from testbed.formats.words import Invalid, match, suggestion
from testbed.scenario import limits
from testbed.scenario.code.objects import MODULES, modules_in_memory, with_names
from testbed.scenario.context import read_context
from testbed.scenario.spec import RunSpec, build_spec
from testbed.scenario.text.bundled import bundled_names, bundled_path
from testbed.scenario.text.document import Document, parse, plain
from testbed.scenario.text.overrides import override
from testbed.scenario.values.fields import Context


class Scenario:
    """A validated scenario. It never changes; `set` gives a new one.

    `Scenario(mapping)` builds one from the keys of a scenario file, and `load` reads one.
    """

    def __init__(self, data: Mapping[str, Any]) -> None:
        files: dict[str, bytes] = {}
        named = with_names(data, files)
        document = Document("scenario", plain(named))
        self._spec = _validated(document, Path.cwd(), files)

    @property
    def name(self) -> str:
        """The name of the scenario's file, without its ending."""
        return self._spec.name

    @property
    def model(self) -> Model:
        """The sources and sensors as arrays."""
        return self._users_model

    @cached_property
    def _users_model(self) -> Model:
        return read_only_copy(self._spec.model)

    @property
    def sources(self) -> tuple[str, ...]:
        """The sources' names, in the order of every array."""
        return self._spec.sources

    @property
    def sensors(self) -> tuple[str, ...]:
        """The sensors' names, in the order of every array."""
        return self._spec.sensors

    def set(self, changes: Mapping[str, Any] | None = None, /, **named: Any) -> "Scenario":
        """A copy with other values for params, for short names such as `tau`, or for dotted keys."""
        changes = {**(changes or {}), **named}
        if not changes:
            return self
        context = self._spec.context
        files = dict(context.files)
        document = override(self._spec.document, with_names(changes, files))
        return from_document(document, context.folder, files)

    def to_dict(self) -> dict[str, Any]:
        """The scenario as plain data, with the keys of a scenario file."""
        data: dict[str, Any] = plain(self._spec.document.data)
        return data

    def __repr__(self) -> str:
        size = f"{len(self.sources)} sources, {len(self.sensors)} sensors"
        return f"<Scenario {self.name}: {size}>"

    def __getstate__(self) -> dict[str, Any]:
        spec = spec_of(as_it_stands(self))
        return {"_portable": spec.portable()}

    @cached_property
    def _spec(self) -> RunSpec:
        """Validate a scenario from a pickle on first use. A pool would hang if it failed while loading."""
        portable = vars(self)["_portable"]
        return spec_of(from_portable(portable))


def spec_of(scenario: Scenario) -> RunSpec:
    """The description behind a scenario. An attribute would make it part of the public interface."""
    return scenario._spec  # noqa: SLF001


def as_it_stands(scenario: Scenario) -> Scenario:
    """Give the scenario with new copies of the user's code in memory, which may have changed."""
    spec = spec_of(scenario)
    codes = [code for _, code in spec.users_code]
    files = dict(spec.context.files)
    files.pop(MODULES, None)
    modules = modules_in_memory(codes)
    if modules is not None:
        files[MODULES] = modules
    elif not spec.pickles and MODULES not in spec.context.files:
        return scenario
    objects = {code.name: code.given for code in codes if code.given is not None}
    for name, content in list(files.items()):
        if getattr(content, "given", None) is not None:  # It is an object's pickle, and is made anew.
            del files[name]
    data = with_names(_with_objects(spec.document.data, objects), files)
    document = replace(spec.document, data=data)
    return from_document(document, spec.context.folder, files)


def _with_objects(value: Any, objects: Mapping[str, Any]) -> Any:
    """Give the value with each policy in place of its name."""
    if isinstance(value, Mapping):
        return {key: _with_objects(item, objects) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_objects(item, objects) for item in value]
    return objects.get(value, value) if isinstance(value, str) else value


def _validated(document: Document, folder: Path, files: Mapping[str, bytes]) -> RunSpec:
    context = Context(folder, dict(files), typed=document.typed)
    name = readable(Path(document.label).stem)
    try:
        read_context(document.data, context)
        return build_spec(name, document, context)
    except Invalid as problem:
        raise document.error(problem) from None


def from_document(document: Document, folder: Path, files: Mapping[str, bytes]) -> Scenario:
    """Validate a document. The files that it names are taken from `files`, or else from `folder`."""
    scenario = Scenario.__new__(Scenario)
    scenario._spec = _validated(document, folder, files)  # noqa: SLF001
    return scenario


def from_portable(portable: Mapping[str, Any]) -> Scenario:
    """Rebuild a scenario from the plain data that `RunSpec.portable` gave."""
    document = Document(portable["label"], portable["data"], typed=tuple(portable["typed"]))
    return from_document(document, Path(portable["folder"]), portable["files"])


def load(
    scenario: "str | os.PathLike[str] | Scenario", changes: Mapping[str, Any] | None = None, /, **named: Any
) -> Scenario:
    """Read a scenario file, a run folder's scenario or a bundled one, with changes as for `Scenario.set`."""
    changes = {**(changes or {}), **named}
    if isinstance(scenario, Scenario):
        return scenario.set(changes)
    path = Path(scenario)
    label = str(scenario)
    folder = None
    exists = os.path.isfile(path) or os.path.isfile(path / "scenario.yaml")
    name = None if exists else match(label, bundled_names())
    if name:
        path = bundled_path(name)
        label = name
        folder = Path.cwd()
    elif os.path.isdir(path):
        path = path / "scenario.yaml"
        label = str(path)
    elif not os.path.exists(path):
        raise InputError(
            f"there is no file or bundled scenario '{label}'; {suggestion(label, bundled_names())}"
        )
    content = read_bytes(path, limits.FILE_BYTES)
    document = parse(decode(content, label), label)
    files: dict[str, bytes] = {}
    document = override(document, with_names(changes, files))
    return from_document(document, folder or path.absolute().parent, files)
