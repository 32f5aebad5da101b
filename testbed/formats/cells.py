"""Columns of numbers, with decimal points or commas and with grouped thousands."""

from collections.abc import Mapping, Sequence

import polars as pl

from testbed.formats.numbers import MISSING
from testbed.formats.table import Table

_BOTH = ".,"
"""The decimal mark of a column that does not group its thousands, so that either mark starts decimals."""
_SAMPLE = 10_000
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
"""A number such as 1,305, whose mark may group thousands or start the decimals."""
_GROUPED = {
    mark: rf"^[-+]?[1-9]\d{{0,2}}((\{mark}\d{{2,3}})+\{mark}\d{{3}}|(\{mark}\d{{2,3}})+\{other}\d*)$"
    for mark, other in (".,", ",.")
}
"""For each mark, the numbers in which it surely groups thousands, such as 1,305,000 or 1,305.5."""


class NumberReader:
    """Reads a table's numbers, batch by batch. It keeps what each column has shown of its decimal mark."""

    def __init__(
        self,
        table: Table,
        decimal: str | None,
        remedy: str,
        units: Mapping[str, str],
        missing: Sequence[str] = MISSING,
    ) -> None:
        """`remedy` tells how to settle a doubt about the mark. A column's unit may follow its numbers."""
        self._table = table
        self._decimal = decimal
        self._remedy = remedy
        self._units = units
        self._missing = list(missing)
        self._marks: dict[str, str] = {}
        self.plain: set[str] = set()  # the columns that have had only numbers as Python writes them
        self.warnings: list[str] = []

    def read(self, batch: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
        """Read these columns as finite numbers, with null where a value is missing."""
        quick = batch.select(self._quickly(batch[name]) for name in names)
        texts: dict[str, pl.Series] = {}  # of the columns that need more care
        for name in names:
            if not self._is_plain(batch[name], quick[name]):
                unit = self._units.get(name, "")
                texts[name] = _tidy(batch[name], unit)
            elif self._has_point(name):
                self.plain.add(name)
        unsettled = [name for name in texts if not self._marks.get(name)]
        shown = {name: _shown_marks(texts[name]) for name in unsettled}
        for name, text in texts.items():
            mark = self._known_mark(name) or self._infer_mark(batch, text, shown)
            if "." in mark and self._is_plain(batch[name], quick[name]):
                self.plain.add(name)
                continue
            self.plain.discard(name)
            if batch[name].dtype != pl.String:
                mark = "."
            values = self._validated(batch, name, _parse(text, mark))
            quick = quick.with_columns(values)
        return quick

    def _quickly(self, cells: pl.Series) -> pl.Expr:
        """Cast a column to numbers, with null for any cell that needs more care."""
        column = pl.col(cells.name)
        if self._has_comma(cells):
            column = column.str.replace(",", ".", literal=True)
        return column.cast(pl.Float64, strict=False)

    def _known_mark(self, name: str) -> str:
        return self._decimal or self._marks.get(name, "")

    def _has_comma(self, cells: pl.Series) -> bool:
        return cells.dtype == pl.String and self._known_mark(cells.name) == ","

    def _has_point(self, name: str) -> bool:
        return "." in self._known_mark(name)

    def _is_plain(self, cells: pl.Series, values: pl.Series) -> bool:
        """Tell whether the quick cast to `values` has read all of `cells`, and leaves no doubt."""
        if values.null_count() != cells.null_count():
            return False
        if cells.dtype == pl.String and not self._has_point(cells.name):
            if cells.str.contains(".", literal=True).any():
                return False
            if cells.name not in self._marks and (values.abs() >= 1000).any():
                self._marks[cells.name] = _BOTH
        return _is_usable(values).all()

    def _infer_mark(self, batch: pl.DataFrame, text: pl.Series, shown: dict[str, set[str]]) -> str:
        """Work out the decimal mark of a column. It is empty while nothing depends on it."""
        name = text.name
        marks = set(shown[name])
        if marks:
            self._marks[name] = marks.pop() if len(marks) == 1 else _BOTH
            return self._marks[name]
        doubtful = text.str.contains(_EITHER).fill_null(False)
        if not doubtful.any():
            return ""
        first = doubtful.arg_true()[0]
        elsewhere = set(self._marks.values())
        elsewhere.update(*shown.values())
        elsewhere.discard(_BOTH)
        line = batch["line"][first]
        self._marks[name] = self._settle_doubt(text, text[first], line, elsewhere)
        return self._marks[name]

    def _settle_doubt(self, text: pl.Series, cell: str, line: int, elsewhere: set[str]) -> str:
        """Choose the decimal mark for a `cell` such as 1,305, by its column and the marks `elsewhere`."""
        mark = "," if "," in cell else "."
        word = "comma" if mark == "," else "point"
        has_hundreds = text.str.contains(r"^[-+]?\d{3}$").any()
        has_thousands = text.str.contains(r"^[-+]?\d{4,}$").any()
        is_usual = mark in elsewhere or (mark == "." and not elsewhere)
        if has_thousands or (is_usual and not has_hundreds):
            return mark
        if has_hundreds and len(elsewhere) == 1 and mark not in elsewhere:
            return elsewhere.pop()
        doubt = f"the {word} in '{cell}' may group thousands or start the decimals"
        has_hint = bool(elsewhere) or self._table.separator != ","
        if has_hundreds or not has_hint:
            raise self._table.error(line, f"{doubt}; {self._remedy}")
        chosen = elsewhere.pop() if elsewhere else mark
        which = "second" if chosen == mark else "first"
        place = self._table.place(line)
        self.warnings.append(f"{place}: {doubt}, and is taken to do the {which}; {self._remedy}")
        return chosen

    def _validated(self, batch: pl.DataFrame, name: str, values: pl.Series) -> pl.Series:
        """Make the missing `values` null, and refuse any other cell that gave no number."""
        cells = batch[name].cast(pl.String)
        lowered = cells.str.to_lowercase()
        is_missing = lowered.is_in(self._missing).fill_null(True)
        is_wrong = ~is_missing & ~_is_usable(values).fill_null(False)
        if is_wrong.any():
            first = is_wrong.arg_true()[0]
            problem = f"{name} is '{cells[first][:40]}', which is not a number"
            raise self._table.error(batch["line"][first], f"{problem}; write one such as 0.25")
        present = pl.when(~is_missing).then(values)
        return pl.select(present.alias(name)).to_series()


def _is_usable(values: pl.Series) -> pl.Series:
    """Flag the values that are finite, and so small that sums and products stay so."""
    return values.is_between(-1e100, 1e100)


def _tidy(cells: pl.Series, unit: str) -> pl.Series:
    text = cells.cast(pl.String)
    if text.str.contains(r"[^-+.,0-9a-zA-Z]").any():
        text = text.str.normalize("NFKC")
        text = text.str.replace_all(r"[\s'’]", "")
        text = text.str.replace("−", "-", literal=True)
    return text.str.strip_suffix(unit) if unit.isalpha() else text


def _shown_marks(text: pl.Series) -> set[str]:
    """The decimal marks that cells of this column leave no doubt about."""
    if len(text) > _SAMPLE:
        sample = text.gather_every(len(text) // _SAMPLE + 1)
        if sampled := _shown_marks(sample):
            return sampled
    sure = text.filter(~text.str.contains(_EITHER))
    marks = set()
    for mark, other in (".,", ",."):
        pattern = rf"^[-+]?\d*\{mark}\d+([eE].*)?$|{_GROUPED[other]}"
        if sure.str.contains(pattern).any():
            marks.add(mark)
    return marks


def _parse(text: pl.Series, decimal: str) -> pl.Series:
    """Parse numbers with this decimal mark, giving null where a cell is no number."""
    for mark in ".,":
        if not text.str.contains(mark, literal=True).any():
            continue
        pattern = _GROUPED[mark]
        if decimal and mark not in decimal:
            pattern += rf"|^[-+]?[1-9]\d{{0,2}}\{mark}\d{{3}}$"
        is_grouped = text.str.contains(pattern).fill_null(False)
        if is_grouped.any():
            ungrouped = text.str.replace_all(mark, "", literal=True)
            text = ungrouped.zip_with(is_grouped, text)
    text = text.str.replace(",", ".", literal=True)
    return text.cast(pl.Float64, strict=False)
