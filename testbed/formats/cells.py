"""Columns of numbers, with decimal points or commas and with grouped thousands."""

from collections.abc import Mapping, Sequence

import polars as pl

from testbed.formats.numbers import MISSING
from testbed.formats.table import Table

_BOTH = ".,"
"""As a column's decimal mark: it does not group its thousands."""
_SAMPLE = 10_000
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
"""As in 1,305: the mark may group thousands or start the decimals."""
_GROUPED = {
    mark: rf"^[-+]?[1-9]\d{{0,2}}((\{mark}\d{{2,3}})+\{mark}\d{{3}}|(\{mark}\d{{2,3}})+\{other}\d*)$"
    for mark, other in (".,", ",.")
}
"""By the mark that surely groups thousands, as in 1,305,000 or 1,305.5."""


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
        """These columns as finite numbers, and null where a value is missing."""
        quick = batch.select(self._quickly(batch[name]) for name in names)
        odd = [name for name in names if not self._is_plain(batch[name], quick[name])]
        texts = {name: _tidy(batch[name], self._units.get(name, "")) for name in odd}
        shown = {name: _shown_marks(text) for name, text in texts.items() if not self._marks.get(name)}
        self.plain |= {name for name in names if name not in odd and self._has_point(name)}
        for name, text in texts.items():
            mark = self._decimal or self._marks.get(name) or self._mark(batch, text, shown)
            if "." in mark and self._is_plain(batch[name], quick[name]):
                self.plain.add(name)
            else:
                self.plain.discard(name)
                mark = mark if batch[name].dtype == pl.String else "."
                quick = quick.with_columns(self._checked(batch, name, _parse(text, mark)))
        return quick

    def _quickly(self, cells: pl.Series) -> pl.Expr:
        """Null for any cell that needs more care."""
        column = pl.col(cells.name)
        if self._has_comma(cells):
            column = column.str.replace(",", ".", literal=True)
        return column.cast(pl.Float64, strict=False)

    def _has_comma(self, cells: pl.Series) -> bool:
        return cells.dtype == pl.String and (self._decimal or self._marks.get(cells.name)) == ","

    def _has_point(self, name: str) -> bool:
        return "." in (self._decimal or self._marks.get(name, ""))

    def _is_plain(self, cells: pl.Series, values: pl.Series) -> bool:
        is_settled = cells.dtype != pl.String or self._has_point(cells.name)
        if not is_settled and values.null_count() == cells.null_count():
            is_settled = not cells.str.contains(".", literal=True).any()
            if is_settled and cells.name not in self._marks and (values.abs() >= 1000).any():
                self._marks[cells.name] = _BOTH
        return is_settled and values.null_count() == cells.null_count() and _is_usable(values).all()

    def _mark(self, batch: pl.DataFrame, text: pl.Series, shown: dict[str, set[str]]) -> str:
        """The decimal mark of a column. It is empty while nothing depends on it."""
        name = text.name
        if marks := set(shown[name]):
            self._marks[name] = marks.pop() if len(marks) == 1 else _BOTH
            return self._marks[name]
        doubtful = text.str.contains(_EITHER).fill_null(False)
        if not doubtful.any():
            return ""
        first = doubtful.arg_true()[0]
        line = batch["line"][first]
        cell = text[first]
        mark, word = (",", "comma") if "," in cell else (".", "point")
        elsewhere = set(self._marks.values()).union(*shown.values()) - {_BOTH}
        has_hundreds = text.str.contains(r"^[-+]?\d{3}$").any()
        has_thousands = text.str.contains(r"^[-+]?\d{4,}$").any()
        doubt = f"the {word} in '{cell}' may group thousands or start the decimals"
        if has_thousands or (not has_hundreds and (mark in elsewhere or (mark == "." and not elsewhere))):
            self._marks[name] = mark
        elif has_hundreds and len(elsewhere) == 1 and mark not in elsewhere:
            self._marks[name] = elsewhere.pop()
        elif not has_hundreds and (elsewhere or self._table.separator != ","):
            self._marks[name] = elsewhere.pop() if elsewhere else mark
            guess = f"{doubt}, and is taken to do the {'second' if self._marks[name] == mark else 'first'}"
            self.warnings.append(f"{self._table.place(line)}: {guess}; {self._remedy}")
        else:
            raise self._table.error(line, f"{doubt}; {self._remedy}")
        return self._marks[name]

    def _checked(self, batch: pl.DataFrame, name: str, values: pl.Series) -> pl.Series:
        cells = batch[name].cast(pl.String)
        is_missing = cells.str.to_lowercase().is_in(self._missing).fill_null(True)
        is_wrong = ~is_missing & ~_is_usable(values).fill_null(False)
        if is_wrong.any():
            first = is_wrong.arg_true()[0]
            problem = f"{name} is '{cells[first][:40]}', which is not a number"
            raise self._table.error(batch["line"][first], f"{problem}; write one such as 0.25")
        return pl.select(pl.when(~is_missing).then(values).alias(name)).to_series()


def _is_usable(values: pl.Series) -> pl.Series:
    """Finite, and so small that sums and products stay so."""
    return values.is_between(-1e100, 1e100)


def _tidy(cells: pl.Series, unit: str) -> pl.Series:
    text = cells.cast(pl.String)
    if text.str.contains(r"[^-+.,0-9a-zA-Z]").any():
        text = text.str.normalize("NFKC").str.replace_all(r"[\s'’]", "").str.replace("−", "-", literal=True)
    return text.str.strip_suffix(unit) if unit.isalpha() else text


def _shown_marks(text: pl.Series) -> set[str]:
    """The decimal marks that cells of this column leave no doubt about."""
    if len(text) > _SAMPLE and (marks := _shown_marks(text.gather_every(len(text) // _SAMPLE + 1))):
        return marks
    sure = text.filter(~text.str.contains(_EITHER))
    return {
        mark
        for mark, other in (".,", ",.")
        if sure.str.contains(rf"^[-+]?\d*\{mark}\d+([eE].*)?$|{_GROUPED[other]}").any()
    }


def _parse(text: pl.Series, decimal: str) -> pl.Series:
    """Null where a cell is no number."""
    for mark in ".,":
        if text.str.contains(mark, literal=True).any():
            pattern = _GROUPED[mark]
            if decimal and mark not in decimal:
                pattern += rf"|^[-+]?[1-9]\d{{0,2}}\{mark}\d{{3}}$"
            if (groups := text.str.contains(pattern).fill_null(False)).any():
                text = text.str.replace_all(mark, "", literal=True).zip_with(groups, text)
    return text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
