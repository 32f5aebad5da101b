"""What the camera commands print."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from testbed.cli.terminal import print_table
from testbed.views.tables import counted


def _model_in_words(model: dict[str, Any]) -> str:
    words = []
    for key in ("layout", "colours"):
        mark = " (guessed)" if key in model["guessed"] else ""
        words.append(f"{key} {model[key]}{mark}")
    return f"{', '.join(words)}, on {model['provider']}"


def _print_model(found: dict[str, Any]) -> None:
    if found["model"]:
        print(f"Model: {_model_in_words(found['model'])}")


def print_detections(found: dict[str, Any], with_places: bool) -> None:
    """Of one frame."""
    markers = found["markers"]
    objects = found["objects"]
    counts = [counted(len(objects), "object")] * bool(objects or found["model"])
    counts += [counted(len(markers), "marker")] * bool(markers or not counts)
    print(f"{' and '.join(counts)} in a frame of {found['width']} x {found['height']}")
    _print_model(found)
    places = ["source", "zone"] * with_places
    if markers:
        keys = ["id", "x", "y", *places]
        print_table([key.title() for key in keys], ([item[key] for key in keys] for item in markers), most=50)
    if objects:
        rows = ([item["label"], item["score"], *item["box"], *map(item.get, places)] for item in objects)
        print_table(
            ["Label", "Score", "Left", "Top", "Right", "Bottom", *map(str.title, places)], rows, most=50
        )


def _in_words(markers: list[dict[str, Any]], objects: list[dict[str, Any]]) -> str:
    def where(item: dict[str, Any]) -> str:
        return f" ({item['source']})" * bool(item["source"]) + f" in {item['zone']}" * bool(item["zone"])

    classes = Counter(f"{item['label']}{where(item)}" for item in objects)
    words = [f"marker {item['id']}{where(item)}" for item in markers]
    return ", ".join([*words, *(f"{count} x {text}" for text, count in classes.items())]) or "nothing"


def print_timeline(found: dict[str, Any]) -> None:
    """Of a whole recording."""
    frames = found["frames"]
    size = f"{found['width']} x {found['height']}"
    print(f"{counted(len(frames), 'frame')} of {size}; the detector takes {found['detector_ms']:,.0f} ms")
    _print_model(found)
    rows = ([f"{frame['time']:g}", _in_words(frame["markers"], frame["objects"])] for frame in frames)
    print_table(["Time (s)", "In view"], rows)


def _inspection_lines(camera: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if camera["width"]:
        yield "Feed", "{transport}, {width} x {height}, {fps:g} fps".format_map(camera)
        state = "frozen" if camera["frozen"] else "not frozen"
        yield "Pictures", f"{state}, {camera['damaged']} damaged, {camera['repeated']} repeated"
    yield "Login", camera["login"] if camera["login"] != "none" else ""
    yield "Certificate", camera["certificate"]
    if camera["model"]:
        yield "Model", _model_in_words(camera["model"])
    if camera["detector_ms"] is not None:
        yield "Detector", f"{camera['detector_ms']:,.0f} ms a picture"
        yield "In view", _in_words(camera["markers"], camera["objects"])
    for found in camera["families"]:
        how = ", mirrored" * found["mirrored"] + ", inverted" * found["inverted"]
        yield "Family", f"{found['family']}{how}: id {', '.join(map(str, found['ids']))}"
    yield "Picture", camera["picture"]


def print_inspections(cameras: dict[str, dict[str, Any]]) -> None:
    """It ends with what to change."""
    changes = []
    for name, camera in cameras.items():
        print(f"\n{name} {'works' if camera['works'] else 'cannot work'}")
        for title, text in _inspection_lines(camera):
            if text:
                print(f"  {title:<12} {text}")
        changes += [f"{name}: {text}" for kind in ("problems", "warnings", "advice") for text in camera[kind]]
    print("\nTo change:" if changes else "\nNothing to change.")
    for change in changes:
        print(f"  - {change}")


def print_latency(result: dict[str, Any]) -> None:
    """It ends with the line for the scenario."""
    print(
        "Median latency: {median_ms:,} ms ({least_ms:,} to {most_ms:,} ms in {frames} frames)".format_map(
            result
        )
    )
    if result["counted_ms"]:
        print(f"Of that, the {result['counted_ms']:,} ms that a snapshot takes to come are counted already.")
    print(f"A safe value for the camera's section is\n\n  latency: {result['latency_ms']}ms")
