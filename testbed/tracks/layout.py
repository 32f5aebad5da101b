"""Which column of a table of tracks is which."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from testbed.formats.table import Table

HOW_TO_NAME = "add a header such as time,id,x,y or time,id,zone, or give e.g. --columns time=1,id=2,x=3,y=4"


@dataclass(frozen=True)
class Layout:
    """The columns of a table of tracks, by their roles.

    Beside the roles that a user can name, a box has a `width`, a `height` and a `confidence`, and an
    object a `class`.
    """

    at: Mapping[str, int]  # each role's column
    first_line: int  # of the data
    header: list[str] = field(default_factory=list)
    units: Mapping[str, str] = field(default_factory=dict)  # by role
    form: str = ""  # of a known format, for people
    box: str = ""  # what x and y are of a box: its "corner" or its "centre"

    def column_name(self, column: int) -> str:
        """Name a column by its heading, or else by its number."""
        if column < len(self.header) and self.header[column]:
            return f"'{self.header[column]}'"
        return f"column {column + 1}"

    def described(self) -> dict[str, str]:
        """Each role's column, for people."""
        return {role: self.column_name(column) for role, column in self.at.items()}


def is_complete(roles: Mapping[str, object]) -> bool:
    """Tell whether columns with these roles say when and where."""
    has_metres = "x" in roles and "y" in roles
    has_degrees = "lat" in roles and "lon" in roles
    has_place = "zone" in roles or has_metres or has_degrees
    return has_place and ("time" in roles or "date" in roles)


def column_cells(table: Table, first_line: int, column: int) -> list[str]:
    """The first filled cells of a column."""
    cells = [row.cell(column) for row in table.head if row.line >= first_line]
    return [cell for cell in cells if cell]
