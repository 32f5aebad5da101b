"""Opens a table of any kind: text as people save it, Excel or Parquet, each perhaps gzipped."""

from aoi_nodes.errors import InputError
from testbed.formats.delimited import open_delimited
from testbed.formats.files import marked_encoding
from testbed.formats.forks import check_polars_works
from testbed.formats.parquet import open_parquet
from testbed.formats.streams import File, count_bytes
from testbed.formats.table import MOST_CELLS, Table

MOST_SMALL_ROWS = 5_000_000
_SIGNATURES = {b"PAR1": "parquet", b"PK\x03\x04": "excel"}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or protected Excel file; save it as .xlsx or CSV",
    b"\xfd7zXZ": "packed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip",
    b"BZh9": "packed with bzip2; unpack it, or use gzip",
    b"%PDF": "a PDF; export the table as CSV",
}


def kind_of(file: File) -> str:
    """Tell a file's kind by its content: parquet, excel, xml or text."""
    start = file.start(4096)
    for signature, remedy in _UNREAD.items():
        if start.startswith(signature):
            raise InputError(f"{file.label}: this is {remedy}")
    encoding = marked_encoding(start) or "utf-8"
    text = start.decode(encoding, "replace").lstrip()
    is_xml = text.startswith(("<?xml", "<!", "<gpx", "<fcd-export", "<dataset"))
    return _SIGNATURES.get(start[:4], "xml" if is_xml else "text")


def open_table(
    file: File, separator: str | None = None, sheet: str | None = None, most_cells: int | None = None
) -> Table:
    """Open a file as the kind of table that it holds. The caller sees to the limit on its bytes."""
    check_polars_works()
    kind = kind_of(file)
    if kind == "xml":
        raise InputError(f"{file.label}: this is XML, and a table is needed; save it as CSV")
    if kind == "excel":
        from testbed.formats.excel import open_excel

        return open_excel(file, sheet)
    if kind == "parquet":
        return open_parquet(file, most_cells)
    return open_delimited(file, separator)


def open_small_table(content: bytes, label: str) -> Table:
    """Open a table that is held whole, such as a matrix or a link trace."""
    lines = max(count_bytes(content, b"\n"), count_bytes(content, b"\r"))
    if lines > MOST_SMALL_ROWS:
        raise InputError(f"{label}: it has over the limit of {MOST_SMALL_ROWS:,} lines; shorten it")
    return open_table(File(content, label), most_cells=MOST_CELLS)
