"""The kinds of value that a scenario's fields hold, as pydantic types."""

import math
import os
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from aoi_nodes.errors import InputError
from aoi_nodes.links.delays import MAX_DELAY
from aoi_nodes.system import path_in
from aoi_nodes.usercode import Code
from testbed.formats.files import read_bytes, readable
from testbed.formats.words import Invalid, keyword, match, suggestion
from testbed.scenario import limits
from testbed.scenario.values import quantities
from testbed.scenario.values.quantities import describe

if TYPE_CHECKING:
    from testbed.formats.table import Table

T = TypeVar("T")


@dataclass
class Context:
    """What reading a value may depend on. `files` gathers the files that the scenario names."""

    folder: Path
    files: dict[str, bytes] = field(default_factory=dict)
    params: dict[str, float] = field(default_factory=dict)
    slot: float = 0.02
    typed: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)  # about how its files were read

    def path(self, name: str) -> Path:
        """Find a file beside the scenario. A path in an override may also start from the current folder."""
        beside = path_in(self.folder, name)
        is_typed = any(name in text for text in self.typed)
        if os.path.exists(beside) or not is_typed:
            return beside
        here = path_in(Path.cwd(), name)
        return here if os.path.exists(here) else beside

    def warn(self, *warnings: str) -> None:
        """Add warnings, and keep each only once, though a file may be read twice."""
        for text in warnings:
            if text not in self.warnings:
                self.warnings.append(text)

    def table(self, name: str) -> "Table":
        """Open a table that the scenario names. Only this imports Polars."""
        from testbed.formats.tables import open_small_table

        return open_small_table(self.file(name), name)

    def file(self, name: str) -> bytes:
        """The content of a file that the scenario names, which is read once and then kept."""
        if name not in self.files:
            self.files[name] = read_bytes(self.path(name), limits.SIDE_FILE_BYTES)
        return self.files[name]


def read_with(read: Callable[[Any, Context], Any], shown_as: Any = float | str) -> PlainValidator:
    """Make a field's validator from a function that reads its value. The JSON Schema has it `shown_as`."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        assert isinstance(info.context, Context)
        return read(value, info.context)

    return PlainValidator(validate, json_schema_input_type=shown_as)


@contextmanager
def under(*keys: str | int) -> Iterator[None]:
    """Place any problem that is found within under these keys of the scenario."""
    try:
        yield
    except Invalid as problem:
        raise Invalid(str(problem), *keys, *problem.where) from None
    except InputError as problem:
        raise Invalid(str(problem), *keys) from None


def at(key: str | int, read: Callable[..., T], *arguments: Any) -> T:
    """Call `read`, and place any problem that it finds under `key`."""
    with under(key):
        return read(*arguments)


@dataclass(frozen=True)
class NamesFile:
    """Marks a field whose text may name a file, so that a run folder can keep what it needs."""

    is_copied: bool = True  # or else it is only given its full path, as suits footage
    is_code: bool = False  # a colon and a name follow
    may_be_a_name: bool = False  # if there is no such file, the text stays as it is
    is_nested: bool = False  # any text within it may be the name
    copy_name: str = ""  # if the copy is not the file as it was


class Section(BaseModel):
    """A mapping with known keys, in any letter case."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True)
    hints: ClassVar[dict[str, str]] = {}

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, data: Any) -> Any:
        if data is None:
            return {}
        if not isinstance(data, dict):
            keys = ", ".join(cls.model_fields)
            raise Invalid(f"expected a mapping, but found {describe(data)}; use the keys {keys}")
        spelt = {}
        for key, value in data.items():
            if key == "$schema":
                continue
            name = key if key in cls.model_fields else match(key, cls.model_fields)
            if name is None:
                raise Invalid(f"unknown key '{key}'; {cls._remedy_for(key)}", key)
            if name in spelt:
                raise Invalid(f"duplicate key '{name}'; remove one of them", key)
            spelt[name] = value
        return spelt

    @classmethod
    def _remedy_for(cls, unknown_key: str) -> str:
        if ":" in unknown_key:
            return "put a space after the colon"
        misplaced = match(unknown_key, cls.hints)
        if misplaced:
            return cls.hints[misplaced]
        return suggestion(unknown_key, cls.model_fields)

    @classmethod
    def read(cls, data: Any, context: Context) -> Any:
        """Validate plain data as this section, and raise `Invalid` at the first problem."""
        try:
            return cls.model_validate(data, context=context)
        except ValidationError as failure:
            error = failure.errors()[0]
        cause = error.get("ctx", {}).get("error")
        where = error["loc"]
        if isinstance(cause, ValueError):
            raise Invalid(str(cause), *where, *getattr(cause, "where", ()))
        if error["type"] == "missing":
            *parents, key = where
            raise Invalid(f"the key '{key}' is missing; add it", *parents)
        expected = error["msg"].lower()
        problem = f"{expected}, but found {describe(error['input'])}"
        remedy = "correct it"
        if "list" in error["msg"]:
            remedy = "write it as [a, b] or as lines that begin with '-'"
        raise Invalid(f"{problem}; {remedy}", *where)


def _is_one_line(text: str) -> bool:
    """Tell whether a text is free of control characters and of line and paragraph separators."""
    return all(unicodedata.category(letter) not in ("Cc", "Zl", "Zp") for letter in text)


def read_name(value: Any, _: object = None) -> str:
    """Read the name of a source, a sensor, a state or the like."""
    if value is None or isinstance(value, dict | list) or value == "":
        raise Invalid(f"expected a name, but found {describe(value)}; write one, in quotes if it is 'null'")
    name = str(value)
    if readable(name) != name:
        raise Invalid(f"the name '{readable(name)}' is not spelt in UTF-8; set your terminal to that")
    if len(name) > limits.NAME or not _is_one_line(name):
        raise Invalid(f"a name is one line of at most {limits.NAME} characters; shorten it")
    return name


def read_duration(value: Any, context: Context, most: int = MAX_DELAY) -> float:
    """Read a duration of at most `most` slots, in slots."""
    slots = quantities.slots(value, context.params, context.slot)
    if slots > most:
        raise Invalid(
            f"this is {slots:,.10g} slots, and the limit is {most:,}; shorten it or lengthen run.slot"
        )
    return slots


def read_slots(value: Any, context: Context) -> int:
    """Read a whole number of slots. A time in seconds is rounded up to one."""
    slots = read_duration(value, context, limits.SLOTS)
    if quantities.seconds(value, context.params) is None and slots != int(slots):
        raise Invalid(f"must be a whole number of slots, but it is {slots:g}; round it")
    return math.ceil(slots)


def read_code(value: Any, context: Context) -> Code:
    """Read the code that `file.py:Name` or `module:Name` stands for, but run nothing."""
    home, _, attribute = str(value).rpartition(":")
    is_file = home.endswith(".py")
    is_module = all(word.isidentifier() for word in home.split("."))
    if not attribute.isidentifier() or not (is_file or is_module):
        raise Invalid(f"{describe(value)} does not name code; write file.py:Name or module:Name")
    if is_file:
        folder = context.path(home).parent
        return Code(value, str(folder), context.file(home))
    return Code(value, str(context.folder))


def read_switch(value: Any, _: object = None) -> bool:
    """Read true or false, yes or no, or on or off."""
    word = keyword(value, ("true", "false", "yes", "no", "on", "off"), "value")
    return word in ("true", "yes", "on")


def whole(low: int, high: int) -> PlainValidator:
    """Make the validator of a whole number from `low` to `high`."""
    return read_with(lambda value, context: quantities.whole(value, context.params, low, high), int | str)


def one_of(known: tuple[str, ...], what: str) -> PlainValidator:
    """Make the validator of a keyword, which messages call a `what`."""
    return read_with(lambda value, _: keyword(value, known, what), offering(known))


def offering(known: tuple[str, ...]) -> Any:
    """A type for the JSON Schema, by which editors offer these words. Other spellings are valid too."""
    forms = [{"enum": list(known)}, {"type": "string"}]
    return Annotated[str, WithJsonSchema({"anyOf": forms})]


Name = Annotated[str, read_with(read_name, str | float | bool)]
Number = Annotated[float, read_with(lambda value, context: quantities.number(value, context.params))]
Probability = Annotated[
    float, read_with(lambda value, context: quantities.probability(value, context.params))
]
Duration = Annotated[float, read_with(read_duration)]
Slots = Annotated[int, read_with(read_slots)]
Switch = Annotated[bool, read_with(read_switch, bool | str)]
