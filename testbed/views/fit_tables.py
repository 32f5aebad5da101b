"""The figures of a fit, in words."""

from collections.abc import Iterator
from typing import Any


def reading_lines(found: dict[str, Any]) -> Iterator[str]:
    """How the log was read. Files that were read alike are told of together."""
    read = found["read"]
    alike = dict[tuple[str, ...], list[str]]()
    for file in read["files"]:
        columns = ", ".join(f"{role} = {name}" for role, name in file["columns"].items())
        units = "; ".join(f"{what} in {unit}" for what, unit in file["units"].items())
        alike.setdefault((file["format"], columns, units), []).append(file["file"])
    for (form, columns, units), names in alike.items():
        yield f"Read {names[0]}{f' and {len(names) - 1:,} more' if names[1:] else ''} as {form}"
        yield f"  Columns: {columns}"
        yield f"  Units:   {units}"
    names = found["vehicles"]
    skipped = ", ".join(f"{count:,} {reason}" for reason, count in read["skipped"].items())
    yield f"  Rows:    {read['rows']:,} read; skipped {skipped or 'none'}"
    yield f"  Time:    {read['seconds']:,.9g} s from {read['start']}"
    yield f"  Sources: {len(names):,} ({', '.join(names[:8])}{', ...' * (len(names) > 8)})"
    if floor := found["floor"]:
        origin = ", from {:.9g}, {:.9g}".format(*floor["origin"]) if "origin" in floor else ""
        yield (
            "  Floor:   x from {:.9g} to {:.9g}, y from {:.9g} to {:.9g}".format(*floor["x"], *floor["y"])
            + origin
        )


def surprises(found: dict[str, Any]) -> dict[str, float]:
    """Each model's, in bits for a held-out slot."""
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
        yield f"By surprise, the chain is {'' if held['beats_staying'] else 'not clearly '}the better one."
    if stays := found["stays"]:
        spread = f"The lengths of stays vary {found['stay_spread']:.2f} times as much as a chain's"
        yield f"{spread}, so they {'look' if stays['look_geometric'] else 'do not look'} geometric."
    yield f"Verdict: {found['verdict']}."
