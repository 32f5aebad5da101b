"""The figures of a fit, in words."""

from collections.abc import Iterator
from typing import Any


def _file_lines(files: list[dict[str, Any]]) -> Iterator[str]:
    """Say how each file was read. Files that were read alike are told of together."""
    alike = dict[tuple[str, ...], list[str]]()
    for file in files:
        columns = [f"{role} = {name}" for role, name in file["columns"].items()]
        units = [f"{what} in {unit}" for what, unit in file["units"].items()]
        reading = (file["format"], ", ".join(columns), "; ".join(units))
        alike.setdefault(reading, []).append(file["file"])
    for (form, roles, measures), (first, *others) in alike.items():
        more = f" and {len(others):,} more" if others else ""
        yield f"Read {first}{more} as {form}"
        yield f"  Columns: {roles}"
        yield f"  Units:   {measures}"


def _describe_floor(floor: dict[str, Any]) -> str:
    text = "x from {:.9g} to {:.9g}, y from {:.9g} to {:.9g}".format(*floor["x"], *floor["y"])
    if "origin" in floor:
        text += ", from {:.9g}, {:.9g}".format(*floor["origin"])
    return text


def reading_lines(found: dict[str, Any]) -> Iterator[str]:
    """Say how the log was read, and what it holds."""
    read = found["read"]
    yield from _file_lines(read["files"])
    reasons = [f"{count:,} {reason}" for reason, count in read["skipped"].items()]
    skipped = ", ".join(reasons) or "none"
    yield f"  Rows:    {read['rows']:,} read; skipped {skipped}"
    yield f"  Time:    {read['seconds']:,.9g} s from {read['start']}"
    vehicles = found["vehicles"]
    names = ", ".join(vehicles[:8])
    if len(vehicles) > 8:
        names += ", ..."
    yield f"  Sources: {len(vehicles):,} ({names})"
    if found["floor"]:
        yield f"  Floor:   {_describe_floor(found['floor'])}"


def surprises(found: dict[str, Any]) -> dict[str, float]:
    """Each model's surprise at a held-out slot, in bits."""
    bits = found["bits_per_slot"]
    return {
        "no memory": bits["no_memory"],
        "stays where it is": found["held_out"]["staying_bits"],
        "Markov chain": bits["markov"],
        "two slots of memory": bits["two_slots"],
    }


def trust_lines(found: dict[str, Any]) -> Iterator[str]:
    """How far the chain can be trusted."""
    if held := found["held_out"]:
        right = (
            "{chain_right:.1%} of {slots:,} held-out slots, and 'stays where it is' in {staying_right:.1%}"
        )
        yield f"The chain foresees the next state in {right.format_map(held)}."
        verdict = "the better one" if held["beats_staying"] else "not clearly the better one"
        yield f"By surprise, the chain is {verdict}."
    if stays := found["stays"]:
        spread = f"The lengths of stays vary {found['stay_spread']:.2f} times as much as a chain's"
        look = "look" if stays["look_geometric"] else "do not look"
        yield f"{spread}, so they {look} geometric."
    yield f"Verdict: {found['verdict']}."
