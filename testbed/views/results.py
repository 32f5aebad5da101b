"""What `run`, `open_run` and `sweep` give: the metrics, with tables and plots for notebooks."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.formats.files import as_text
from testbed.formats.forks import check_polars_works
from testbed.results.result import RunData, open_stored
from testbed.scenario.scenario import spec_of
from testbed.views import tables

if TYPE_CHECKING:
    import polars
    from matplotlib.figure import Figure


def _is_number_or_none(value: Any) -> bool:
    return isinstance(value, int | float | None)


class Result(RunData):
    """A run's summary and trace. The arrays have a row for each slot, the warm-up included."""

    def to_frame(self) -> "polars.DataFrame":
        """The trace as a Polars table, with the columns of `trace.csv`."""
        import polars

        check_polars_works()

        def named(positions: Any, names: Iterable[str]) -> polars.Series:
            choices = list(names)
            table = polars.Series([None, *choices], dtype=polars.Enum(choices))
            return table.gather(positions + 1)

        sources = spec_of(self.scenario).model.sources
        sensors = self.scenario.sensors
        columns: dict[str, Any] = {
            "slot": range(len(self.ages)),
            "sensor": named(self.sensor, sensors),
            "delivered": self.delivered,
        }
        for source, ages in zip(sources, self.ages.T, strict=True):
            null_if_absent = polars.Series(ages).replace(0, None)
            columns[f"age:{source.name}"] = null_if_absent
        for source, states in zip(sources, self.states.T, strict=True):
            columns[f"state:{source.name}"] = named(states, source.states)
        for turn in range(1, self.sensors.shape[1]):
            polled = self.sensors[:, turn]
            columns[f"sensor:{turn + 1}"] = named(polled, sensors)
            columns[f"delivered:{turn + 1}"] = self.deliveries[:, turn]
        return polars.DataFrame(columns)

    def plot(self) -> "Figure":
        """The ages over time, as a Matplotlib figure."""
        from testbed.views.run_plots import ages_of_a_result

        return ages_of_a_result(self)

    def _repr_html_(self) -> str:
        return tables.as_html(*tables.age_rows(self.summary), notes=self.summary["warnings"])


class Sweep(list[dict[str, Any]]):
    """A list with a row for each point of a sweep. A row is a dictionary, with the keys of `results.csv`."""

    def __init__(self, rows: Iterable[dict[str, Any]] = (), title: str = "") -> None:
        super().__init__(rows)
        self._title = title

    def to_frame(self) -> "polars.DataFrame":
        """The rows as a Polars table. A varied setting whose values are not all numbers becomes text."""
        import polars

        check_polars_works()
        columns = {name: [row[name] for row in self] for name in self[0]}
        for name in tables.varied(self[0]):
            if not all(map(_is_number_or_none, columns[name])):
                columns[name] = list(map(as_text, columns[name]))
        return polars.DataFrame(columns, strict=False)

    def plot(self, figure: str | None = None) -> "Figure":
        """The AoI against what was varied, with intervals and the bound; or another `figure`, by its key."""
        from testbed.views.curves import sweep_figure

        return sweep_figure(self._title, tables.varied(self[0]), self, figure)

    def _repr_html_(self) -> str:
        notes = []
        for row in self:
            for key in ("error", "warning"):
                if row[key]:
                    notes.append(f"{tables.describe_point(row)}: {row[key]}")
        return tables.as_html(*tables.sweep_rows(self), notes=notes)


def open_run(folder: str | os.PathLike[str]) -> Result:
    """Open a run folder. For a live run, or one that was killed, the figures come from its trace."""
    stored = open_stored(Path(folder))
    data = stored.result
    return Result(data.scenario, data.summary, data.folder, stored.rows)
