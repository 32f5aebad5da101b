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
from aoi_nodes.links.delays import MAX_DELAY, Delay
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
        """Beside the scenario. A path given in an override may also be relative to the current folder."""
        beside = path_in(self.folder, name)
        if not os.path.exists(beside) and any(name in text for text in self.typed):
            here = path_in(Path.cwd(), name)
            return here if os.path.exists(here) else beside
        return beside

    def warn(self, *warnings: str) -> None:
        """Keep each once, though a file may be read twice."""
        self.warnings += [text for text in dict.fromkeys(warnings) if text not in self.warnings]

    def table(self, name: str) -> "Table":
        """Only a scenario that names a table imports Polars."""
        from testbed.formats.tables import open_small_table

        return open_small_table(self.file(name), name)

    def file(self, name: str) -> bytes:
        if name not in self.files:
            self.files[name] = read_bytes(self.path(name), limits.SIDE_FILE_BYTES)
        return self.files[name]


def read_with(read: Callable[[Any, Context], Any], shown_as: Any = float | str) -> PlainValidator:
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
            raise Invalid(
                f"expected a mapping, but found {describe(data)}; use the keys {', '.join(cls.model_fields)}"
            )
        spelt = {}
        for key, value in data.items():
            if key == "$schema":
                continue
            name = key if key in cls.model_fields else match(key, cls.model_fields)
            if name is None:
                hint = cls.hints.get(match(key, cls.hints) or "") or suggestion(key, cls.model_fields)
                raise Invalid(
                    f"unknown key '{key}'; {'put a space after the colon' if ':' in key else hint}", key
                )
            if name in spelt:
                raise Invalid(f"duplicate key '{name}'; remove one of them", key)
            spelt[name] = value
        return spelt

    @classmethod
    def read(cls, data: Any, context: Context) -> Any:
        try:
            return cls.model_validate(data, context=context)
        except ValidationError as failure:
            error = failure.errors()[0]
        cause = error.get("ctx", {}).get("error")
        where = error["loc"]
        if isinstance(cause, ValueError):
            raise Invalid(str(cause), *where, *getattr(cause, "where", ()))
        if error["type"] == "missing":
            raise Invalid(f"the key '{where[-1]}' is missing; add it", *where[:-1])
        remedy = (
            "write it as [a, b] or as lines that begin with '-'" if "list" in error["msg"] else "correct it"
        )
        raise Invalid(f"{error['msg'].lower()}, but found {describe(error['input'])}; {remedy}", *where)


def read_name(value: Any, _: object = None) -> str:
    if value is None or isinstance(value, dict | list) or value == "":
        raise Invalid(f"expected a name, but found {describe(value)}; write one, in quotes if it is 'null'")
    name = str(value)
    if readable(name) != name:
        raise Invalid(f"the name '{readable(name)}' is not spelt in UTF-8; set your terminal to that")
    if len(name) > limits.NAME or any(unicodedata.category(letter) in ("Cc", "Zl", "Zp") for letter in name):
        raise Invalid(f"a name is one line of at most {limits.NAME} characters; shorten it")
    return name


def read_duration(value: Any, context: Context, most: int = MAX_DELAY) -> float:
    slots = quantities.slots(value, context.params, context.slot)
    if slots > most:
        raise Invalid(
            f"this is {slots:,.10g} slots, and the limit is {most:,}; shorten it or lengthen run.slot"
        )
    return slots


def read_slots(value: Any, context: Context) -> int:
    """A whole number of slots. A time in seconds is rounded up to one."""
    slots = read_duration(value, context, limits.SLOTS)
    if quantities.seconds(value, context.params) is None and slots != int(slots):
        raise Invalid(f"must be a whole number of slots, but it is {slots:g}; round it")
    return math.ceil(slots)


_DELAY_NUMBERS = {
    "fixed": ["mean"],
    "uniform": ["low", "high"],
    "normal": ["mean", "sd"],
    "exponential": ["mean"],
    "lognormal": ["mean", "sd"],
}


def read_delay(value: Any, context: Context) -> Delay:
    if not isinstance(value, dict):
        return Delay("fixed", read_duration(value, context))
    if len(value) != 1:
        raise Invalid("a random delay names one distribution, such as {uniform: [1, 3]} or {exponential: 2}")
    ((key, given),) = value.items()
    shape: Any = at(key, keyword, key, _DELAY_NUMBERS, "distribution")
    names = _DELAY_NUMBERS[shape]
    if isinstance(given, dict):
        named = {at(key, keyword, name, names, "key"): item for name, item in given.items()}
        given = [named[name] for name in names if name in named]
    given = given if isinstance(given, list) else [given]
    if len(given) != len(names):
        raise Invalid(f"{shape} takes [{', '.join(names)}]; give just that", key)
    first, second = [*(at(key, read_duration, item, context) for item in given), 0.0][:2]
    if shape == "uniform":
        if second < first:
            raise Invalid("the range ends before it begins; swap its ends", key)
        first, second = (first + second) / 2, (second - first) / 2
    varies = first > 0 if shape == "exponential" else second > 0 and (first > 0 or shape == "normal")
    return Delay(shape, first, second) if varies else Delay("fixed", first)


def read_code(value: Any, context: Context) -> Code:
    """Reads the file, but runs nothing."""
    home, _, attribute = str(value).rpartition(":")
    if not attribute.isidentifier() or not (
        home.endswith(".py") or all(map(str.isidentifier, home.split(".")))
    ):
        raise Invalid(f"{describe(value)} does not name code; write file.py:Name or module:Name")
    if home.endswith(".py"):
        return Code(value, str(context.path(home).parent), context.file(home))
    return Code(value, str(context.folder))


def read_switch(value: Any, _: object = None) -> bool:
    return keyword(value, ("true", "false", "yes", "no", "on", "off"), "value") in ("true", "yes", "on")


def whole(low: int, high: int) -> PlainValidator:
    return read_with(lambda value, context: quantities.whole(value, context.params, low, high), int | str)


def one_of(known: tuple[str, ...], what: str) -> PlainValidator:
    return read_with(lambda value, _: keyword(value, known, what), offering(known))


def offering(known: tuple[str, ...]) -> Any:
    """For the JSON Schema: editors offer these words, but other spellings are valid too."""
    return Annotated[str, WithJsonSchema({"anyOf": [{"enum": list(known)}, {"type": "string"}]})]


Name = Annotated[str, read_with(read_name, str | float | bool)]
Number = Annotated[float, read_with(lambda value, context: quantities.number(value, context.params))]
Probability = Annotated[
    float, read_with(lambda value, context: quantities.probability(value, context.params))
]
Duration = Annotated[float, read_with(read_duration)]
Slots = Annotated[int, read_with(read_slots)]
Switch = Annotated[bool, read_with(read_switch, bool | str)]
DelayField = Annotated[Delay, read_with(read_delay, float | str | dict[str, Any])]
