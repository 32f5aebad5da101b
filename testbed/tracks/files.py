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
_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".log", ".xlsx", ".parquet", ".gpx", ".xml")


def _ending(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def track_files(path: Path, notes: Notes) -> list[Path]:
    """The file itself, or those in a folder."""
    if not path.is_dir():
        return [path]
    present = [
        file
        for file in sorted(path.glob("[!.~]*"), key=in_natural_order)
        if file.is_file() and not file.name.lower().startswith(("readme", "licen", "seqinfo"))
    ]
    files = [file for file in present if _ending(file) in ("", *_ENDINGS[:5])]
    files = files or [file for file in present if _ending(file) in _ENDINGS]
    if not files:
        raise InputError(f"{path} holds no track files; they end in {', '.join(_ENDINGS)}, perhaps with .gz")
    if len(files) > MOST_FILES:
        raise InputError(f"{path} holds over the limit of {MOST_FILES:,} files; join some")
    if passed := [file.name for file in present if _ending(file) in _ENDINGS and file not in files]:
        notes.warn(
            f"{path}: its text files are read, and not {', '.join(passed[:5])}; save all in one format"
        )
    return files


def count_rows(files: list[Path]) -> list[int]:
    """About how many each file has. What is past a limit is refused now, before any of it is parsed."""
    counts = []
    size = 0
    xml_size = 0
    for path in files:
        file = File(path, str(path))
        kind = kind_of(file)
        is_xml = kind == "xml"
        own_size, lines = file.measure(
            markup.MOST_BYTES - xml_size if is_xml else MOST_BYTES - size, MOST_ROWS
        )
        size = size + own_size
        xml_size = xml_size + own_size * is_xml
        if size > MOST_BYTES or xml_size > markup.MOST_BYTES:
            limit = f"{markup.MOST_BYTES / 1e6:g} MB of XML" if is_xml else f"{MOST_BYTES / 1e9:g} GB"
            raise InputError(f"{path}: the log is larger than the limit of {limit}, unpacked; shorten it")
        counts.append(parquet_rows(file) if kind == "parquet" else 1 if kind == "excel" else max(lines, 1))
        if sum(counts) > MOST_ROWS + len(files):
            raise InputError(f"{path}: the log has over the limit of {MOST_ROWS:,} rows; shorten or thin it")
    return counts
