"""Made-up logs of tracks, and what reading them must give."""

import random
from datetime import datetime, timedelta

import numpy as np

from testbed.tracks.entry_point import open_log
from testbed.tracks.track import Choices, Wanted

START = datetime(2024, 3, 31, 23, 59, 40)


def walk(seed=1, seconds=40, names=("a", "b", "c")):
    """Rows of time, id, x and y. Each vehicle keeps to its own part of the floor."""
    draw = random.Random(seed)
    rows = []
    places = {name: [10.0 + 20 * k, 30.0 - 9 * k] for k, name in enumerate(names)}
    for time in range(seconds):
        for name, place in places.items():
            place[:] = [round(value + draw.uniform(-0.5, 0.5), 2) for value in place]
            rows.append((time, name, *place))
    return rows


ROWS = walk()


def text(header="time,id,x,y", form="{0},{1},{2},{3}", rows=ROWS, time=lambda t: t):
    """In `form`, {n} is the id as a number from 1."""
    lines = [form.format(time(t), name, *rest, n=ord(name[0]) - ord("a") + 1) for t, name, *rest in rows]
    return "\n".join([header] * bool(header) + lines) + "\n"


def at(pattern, start=START):
    return lambda seconds: f"{start + timedelta(seconds=seconds):{pattern}}"


def read(folder, content, name="log.csv", zones=False, **choices):
    """`content` is a file's, or a mapping of a folder's files. Without it the file is there already."""
    files = content if isinstance(content, dict) else {name: content} if content is not None else {}
    for file, own in files.items():
        (folder / file).write_bytes(own.encode() if isinstance(own, str) else own)
    path = folder if isinstance(content, dict) else folder / name
    return open_log(path, Choices(**choices), Wanted(points=not zones, zones=zones))


def assert_tracks(log, rows=ROWS, scale=1.0, tolerance=1e-9):
    """The ids may have other names, in the same order."""
    names = sorted({row[1] for row in rows})
    assert len(log.tracks) == len(names)
    for name, track in zip(names, log.tracks.values(), strict=True):
        times, x, y = np.array([(t, x, y) for t, own, x, y in rows if own == name]).T
        np.testing.assert_allclose(track.times, times, atol=1e-9)
        np.testing.assert_allclose(np.divide(track.points, scale), [x, y], rtol=0, atol=tolerance)


def warned(log):
    return "\n".join(log.notes.warnings)
