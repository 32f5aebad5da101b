"""What a column's heading says that it is."""

from dataclasses import dataclass

from testbed.formats.headings import UNITS, Heading, read_heading

_THINGS = (
    *("vehicle", "veh", "track", "robot", "agv", "amr", "source", "tag", "animal", "individual", "person"),
    *("ped", "pedestrian", "object", "obj", "agent", "device", "asset", "forklift", "truck", "car", "cart"),
    *("bus", "taxi", "drone", "ship", "vessel", "user", "player", "worker", "tracker", "target", "subject"),
)
_PLACES = ("zone", "state", "cell", "area", "room", "location")
_MORE_PLACES = ("place", "region", "station", "sector", "loc", "bay", "aisle")
_LABELS = ("id", "name", "no", "nr", "num", "number", "label", "code", "identifier")
_SERIALS = ("mac", "mmsi", "uuid", "uid", "pid", "serial", "plate", "callsign")
_NANOSECONDS = ("nsec", "nsecs", "nanosec")
_AXES = {"x": {"x"}, "y": {"y"}, "lat": {"lat", "latitude"}, "lon": {"lon", "longitude"}}
"""The words that name each axis, wherever in a heading they stand."""
_NO_VEHICLES = {
    *("frame", "row", "record", "msg", "message", "event", "seq", "sequence", "sample", "point", "index"),
    *("class", "type", "category", "lane", "map", "file", "line", "packet", "fix", "obs", "observation"),
}
_NO_POSITIONS = {
    *("v", "vel", "velocity", "speed", "a", "acc", "accel", "acceleration", "orientation", "rotation", "q"),
    *("twist", "linear", "angular", "gyro", "mag", "std", "sd", "var", "cov", "err", "error", "size", "d"),
    *("delta", "min", "max", "goal", "target", "accuracy", "covariance", "quat", "rot", "scale", "dir"),
}
_NO_TIMES = {"zone", "dwell", "duration", "travel", "wait", "delta", "diff", "step", "gap", "offset", "to"}
_TIMES = ("time", "t", "timestamp", "datetime", "stamp", "seconds", "epoch", "ts", "utc", "timestep")
FRAMES = ("frame", "frameid", "frameno", "framenumber", "framenum", "frameidx", "frameindex", "frames")


def _coordinates(axis: str, *more: str) -> tuple[str, ...]:
    words = ("pos", "position", "coord", "coordinate", "center", "centre", "loc", "est")
    prefixed = [word + axis for word in words]
    suffixed = [axis + word for word in words]
    return (axis, *prefixed, *suffixed, *more)


def _labelled(nouns: tuple[str, ...]) -> tuple[str, ...]:
    """Each noun by itself, and with each label after it, as in `robotid`."""
    return tuple(noun + label for noun in nouns for label in ("", *_LABELS))


_NAMES = {
    "time": (*_TIMES, "zeit", "uhrzeit", "elapsed", "clock", "timeofday", *FRAMES),
    "date": ("date", "day", "datum"),
    "id": ("id", "name", *_labelled(_THINGS)),
    "x": _coordinates("x", "px", "cx", "xc", "easting", "east", "utmeasting"),
    "y": _coordinates("y", "py", "cy", "yc", "northing", "north", "utmnorthing"),
    "lat": ("lat", "latitude"),
    "lon": ("lon", "lng", "long", "longitude"),
    "zone": _labelled(_PLACES),
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names}
LOOSE = 1_000
"""The rank from which a heading only resembles a role's names."""


@dataclass(frozen=True, order=True)
class Claim:
    """A heading's claim that its column has a role. The lowest rank is the likeliest."""

    rank: int
    column: int
    role: str
    unit: str = ""

    @property
    def is_loose(self) -> bool:
        """Whether the heading only resembles the role's names."""
        return self.rank >= LOOSE


def claim_of(cell: str, column: int) -> Claim | None:
    """The role that a heading claims for its column, or None if it means nothing here."""
    heading = read_heading(cell[:200])
    without_units = [heading.name.removesuffix(unit) for unit in UNITS]
    for name in (heading.name, *without_units):
        unit = heading.unit_after(name) if name in _ROLES else None
        if unit is None:
            continue
        role = _ROLES[name]
        if role in ("id", "zone"):  # Their names are all as good. In `tags`, the s is no unit.
            return Claim(0 if name == heading.name else LOOSE, column, role)
        if name in FRAMES:
            unit = "frames"
        elif name == "seconds":
            unit = "s"
        rank = _NAMES[role].index(name)
        return Claim(rank, column, role, unit)
    role = _resembles(heading) if heading.words else ""
    if not role:
        return None
    is_last_resort = role == "time" and heading.words[-1] not in _TIMES
    rank = LOOSE + 1 if is_last_resort else LOOSE
    return Claim(rank, column, role, heading.unit)


def _resembles(heading: Heading) -> str:
    """The role that the words of a heading suggest. It is empty if they suggest none."""
    words = set(heading.words)
    last = heading.words[-1]
    if heading.name == "sec" and not heading.unit:
        return "time"
    if heading.name in _NANOSECONDS or (last == "stamp" and heading.unit in _NANOSECONDS):
        return "nanoseconds"
    for role, axis_words in _AXES.items():
        if words & axis_words or last in _NAMES[role]:
            return "" if words & _NO_POSITIONS else role
    if words & {"time", "timestamp", "datetime", "stamp", "epoch"} or last == "at":
        return "" if words & _NO_TIMES else "time"
    if last == "date":
        return "date"
    if words & {*_PLACES, *_MORE_PLACES}:
        return "zone"
    is_label = last in (*_LABELS, *_THINGS, *_SERIALS)
    return "id" if is_label and not words & _NO_VEHICLES else ""
