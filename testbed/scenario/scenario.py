"""A checked scenario, and the ways to get one."""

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
    """A checked scenario. It never changes; `set` gives a new one.

    `Scenario(mapping)` builds one from the keys of a scenario file, and `load` reads one.
    """

    def __init__(self, data: Mapping[str, Any]) -> None:
        files: dict[str, bytes] = {}
        self._spec = _checked(Document("scenario", plain(with_names(data, files))), Path.cwd(), files)

    @property
    def name(self) -> str:
        """That of its file, without the ending."""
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
        """Their names, in the order of every array."""
        return self._spec.sources

    @property
    def sensors(self) -> tuple[str, ...]:
        """Their names, in the order of every array."""
        return self._spec.sensors

    def set(self, changes: Mapping[str, Any] | None = None, /, **named: Any) -> "Scenario":
        """A copy with other values for params, for short names such as `tau`, or for dotted keys."""
        changes = {**(changes or {}), **named}
        if not changes:
            return self
        context = self._spec.context
        files = dict(self._spec.context.files)
        return from_document(override(self._spec.document, with_names(changes, files)), context.folder, files)

    def to_dict(self) -> dict[str, Any]:
        """The keys of its scenario file."""
        data: dict[str, Any] = plain(self._spec.document.data)
        return data

    def __repr__(self) -> str:
        return f"<Scenario {self.name}: {len(self.sources)} sources, {len(self.sensors)} sensors>"

    def __getstate__(self) -> dict[str, Any]:
        return {"_portable": spec_of(as_it_stands(self)).portable()}

    @cached_property
    def _spec(self) -> RunSpec:
        """Check a scenario from a pickle on first use. A pool would hang if it failed while being loaded."""
        return spec_of(from_portable(vars(self)["_portable"]))


def spec_of(scenario: Scenario) -> RunSpec:
    """The description behind a scenario. An attribute would make it part of the public interface."""
    return scenario._spec  # noqa: SLF001


def as_it_stands(scenario: Scenario) -> Scenario:
    """Give the scenario with new copies of the user's code in memory, which may have changed."""
    spec = spec_of(scenario)
    codes = [code for _, code in spec.users_code]
    files = {name: content for name, content in spec.context.files.items() if name != MODULES}
    modules = modules_in_memory(codes)
    if modules is not None:
        files[MODULES] = modules
    elif not spec.pickles and MODULES not in spec.context.files:
        return scenario
    objects = {code.name: code.given for code in codes if code.given is not None}
    files = {name: content for name, content in files.items() if getattr(content, "given", None) is None}
    data = with_names(_with_objects(spec.document.data, objects), files)
    return from_document(replace(spec.document, data=data), spec.context.folder, files)


def _with_objects(value: Any, objects: Mapping[str, Any]) -> Any:
    """Give the value with each policy in place of its name."""
    if isinstance(value, Mapping):
        return {key: _with_objects(item, objects) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_objects(item, objects) for item in value]
    return objects.get(value, value) if isinstance(value, str) else value


def _checked(document: Document, folder: Path, files: Mapping[str, bytes]) -> RunSpec:
    context = Context(folder, dict(files), typed=document.typed)
    try:
        read_context(document.data, context)
        return build_spec(readable(Path(document.label).stem), document, context)
    except Invalid as problem:
        raise document.error(problem) from None


def from_document(document: Document, folder: Path, files: Mapping[str, bytes]) -> Scenario:
    scenario = Scenario.__new__(Scenario)
    scenario._spec = _checked(document, folder, files)  # noqa: SLF001
    return scenario


def from_portable(portable: Mapping[str, Any]) -> Scenario:
    """The reverse of `RunSpec.portable`."""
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
    if not exists and (name := match(label, bundled_names())):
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
    document = parse(decode(read_bytes(path, limits.FILE_BYTES), label), label)
    files: dict[str, bytes] = {}
    return from_document(
        override(document, with_names(changes, files)), folder or path.absolute().parent, files
    )
