"""The files of a log, and the limits on them."""

from pathlib import Path

from aoi_nodes.errors import InputError
from aoi_nodes.name_order import in_natural_order
from testbed.formats import markup
from testbed.formats.parquet import parquet_rows
from testbed.formats.streams import File
from testbed.formats.tables import kind_of
from testbed.tracks.track import Notes

MOST_BYTES = 2_000_000_000  # of all files together, unpacked
MOST_ROWS = 20_000_000
MOST_FILES = 10_000
_TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".log")
_ENDINGS = (*_TEXT_ENDINGS, ".xlsx", ".parquet", ".gpx", ".xml")


def _ending(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def track_files(path: Path, notes: Notes) -> list[Path]:
    """List the files of a log: the file itself, or those in a folder."""
    if not path.is_dir():
        return [path]
    present = [
        file
        for file in sorted(path.glob("[!.~]*"), key=in_natural_order)
        if file.is_file() and not file.name.lower().startswith(("readme", "licen", "seqinfo"))
    ]
    known = [file for file in present if _ending(file) in _ENDINGS]
    texts = [file for file in present if _ending(file) in ("", *_TEXT_ENDINGS)]
    files = texts or known
    if not files:
        raise InputError(f"{path} holds no track files; they end in {', '.join(_ENDINGS)}, perhaps with .gz")
    if len(files) > MOST_FILES:
        raise InputError(f"{path} holds over the limit of {MOST_FILES:,} files; join some")
    passed = [file.name for file in known if file not in files]
    if passed:
        notes.warn(
            f"{path}: its text files are read, and not {', '.join(passed[:5])}; save all in one format"
        )
    return files


def count_rows(files: list[Path]) -> list[int]:
    """Estimate each file's rows. What is past a limit is refused now, before any of it is parsed."""
    counts = []
    size = 0
    xml_size = 0
    for path in files:
        file = File(path, str(path))
        kind = kind_of(file)
        is_xml = kind == "xml"
        room = markup.MOST_BYTES - xml_size if is_xml else MOST_BYTES - size
        own_size, lines = file.measure(room, MOST_ROWS)
        size += own_size
        limit = f"{MOST_BYTES / 1e9:g} GB"
        if is_xml:
            xml_size += own_size
            limit = f"{markup.MOST_BYTES / 1e6:g} MB of XML"
        if size > MOST_BYTES or xml_size > markup.MOST_BYTES:
            raise InputError(f"{path}: the log is larger than the limit of {limit}, unpacked; shorten it")
        if kind == "parquet":
            counts.append(parquet_rows(file))
        elif kind == "excel":
            counts.append(1)
        else:
            counts.append(max(lines, 1))
        if sum(counts) > MOST_ROWS + len(files):
            raise InputError(f"{path}: the log has over the limit of {MOST_ROWS:,} rows; shorten or thin it")
    return counts
