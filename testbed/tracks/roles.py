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
    return (axis, *(word + axis for word in words), *(axis + word for word in words), *more)


_NAMES = {
    "time": (*_TIMES, "zeit", "uhrzeit", "elapsed", "clock", "timeofday", *FRAMES),
    "date": ("date", "day", "datum"),
    "id": ("id", "name", *(thing + label for thing in _THINGS for label in ("", *_LABELS))),
    "x": _coordinates("x", "px", "cx", "xc", "easting", "east", "utmeasting"),
    "y": _coordinates("y", "py", "cy", "yc", "northing", "north", "utmnorthing"),
    "lat": ("lat", "latitude"),
    "lon": ("lon", "lng", "long", "longitude"),
    "zone": tuple(place + label for place in _PLACES for label in ("", *_LABELS)),
}
_RANKS = {name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names)}
LOOSE = 1_000
"""The rank from which a heading only resembles a role's names."""


@dataclass(frozen=True, order=True)
class Claim:
    """A column may have a role. The lowest rank is the likeliest."""

    rank: int
    column: int
    role: str
    unit: str = ""


def claim_of(cell: str, column: int) -> Claim | None:
    """None for a heading that means nothing here."""
    heading = read_heading(cell[:200])
    for name in (heading.name, *(heading.name.removesuffix(unit) for unit in UNITS)):
        if name in _RANKS and (unit := heading.unit_after(name)) is not None:
            role, rank = _RANKS[name]
            unit = "frames" if name in FRAMES else "s" if name == "seconds" else unit
            if role in ("id", "zone"):  # Their names are all as good. In `tags`, the s is no unit.
                return Claim(LOOSE * (name != heading.name), column, role)
            return Claim(rank, column, role, unit)
    if not heading.words:
        return None
    role = _resembles(heading)
    is_last_resort = heading.words[-1] not in _TIMES and role == "time"
    return Claim(LOOSE + is_last_resort, column, role, heading.unit) if role else None


def _resembles(heading: Heading) -> str:
    words = set(heading.words)
    last = heading.words[-1]
    if heading.name in ("nsec", "nsecs", "nanosec") or (heading.name == "sec" and not heading.unit):
        return "time" if heading.name == "sec" else "nanoseconds"
    if last == "stamp" and heading.unit in ("nsec", "nsecs", "nanosec"):
        return "nanoseconds"
    for role in ("x", "y", "lat", "lon"):
        if words & {role, *_NAMES[role][-1:] * (role in ("lat", "lon"))} or last in _NAMES[role]:
            return "" if words & _NO_POSITIONS else role
    if words & {"time", "timestamp", "datetime", "stamp", "epoch"} or last == "at":
        return "" if words & _NO_TIMES else "time"
    if last == "date":
        return "date"
    if words & {*_PLACES, *_MORE_PLACES}:
        return "zone"
    is_label = last in (
        *_LABELS,
        *_THINGS,
        "mac",
        "mmsi",
        "uuid",
        "uid",
        "pid",
        "serial",
        "plate",
        "callsign",
    )
    return "id" if is_label and not words & _NO_VEHICLES else ""
