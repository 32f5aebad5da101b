"""`lookahead` against the best of the paper's belief policies. It leaves a figure in `runs/`."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import testbed
from aoi_scheduler.theory.limits import joint_states
from benchmarks.measuring import Figure, first_and_second_time, run
from testbed.scenario.scenario import spec_of
from testbed.views.palette import colour
from testbed.views.style import save, styled

_POINTS: list[tuple[str, dict[str, Any], float | None]] = [
    ("large-factory", {"K": 1, "gamma": 0.35}, 18.5),
    ("large-factory", {"observe": "none"}, 56),
    ("small-factory", {"observe": "none"}, 5.0),
    ("toy-b", {"observe": "full"}, 14.3),
    *(
        ("small-factory", changes, None)
        for changes in ({"p": 0.8}, {"p": 0.2}, {"alpha": 0.4}, {"loss": 0.3, "tau": 5}, {"observe": "count"})
    ),
    *(
        ("large-factory", changes, None)
        for changes in (
            {"gamma": 0.01},
            {"gamma": 0.25},
            {"gamma": 0.5},
            {"alpha": 0.2},
            {"K": 1},
            {"K": 1, "tau": 10},
            {"K": 2, "tau": 25},
        )
    ),
]
_RANDOM = 20


def _random_scenario(seed: int) -> testbed.Scenario:
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 5, size=rng.integers(2, 4)).tolist()
    sources = [
        {
            "name": f"v{k}",
            "weight": rng.choice([1, 3]),
            "motion": {"matrix": 0.4 * np.eye(size) + 0.6 * rng.dirichlet(np.ones(size), size)},
        }
        for k, size in enumerate(sizes)
    ]
    count = int(rng.integers(2, 5))
    sensors = [
        {
            "name": f"c{n}",
            "link": {"loss": rng.uniform(0.05, 0.5)},
            "sees": {
                f"v{k}": {
                    f"s{s + 1}": rng.uniform(0.2, 1) * (rng.random() < 0.35 or (s, n) == (0, k % count))
                    for s in range(size)
                }
                for k, size in enumerate(sizes)
            },
        }
        for n in range(count)
    ]
    scheduler = {"observe": ("state", "identity", "count", "none")[seed % 4], "tau": rng.choice([0, 0, 2, 6])}
    return testbed.Scenario({"sources": sources, "sensors": sensors, "scheduler": scheduler})


def _compare(scenario: testbed.Scenario) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """The rows of lookahead, of the best rival, and of max-weight. Ages are weighted."""
    rivals = ["qmdp-myopic", "ml-myopic"]
    if joint_states(scenario.model, 20) < 10**6 and spec_of(scenario).setup.settings.observe != "full":
        # The exact sum over unknown ages takes too long for a million slots.
        vague = (
            spec_of(scenario).setup.settings.observe in ("count", "none")
            or spec_of(scenario).setup.settings.tau
        )
        scenario = scenario.set({"scheduler.samples": 100 * bool(vague)})
        rivals = [*rivals, "qmdp", "ml"]
    rows = testbed.sweep(
        scenario.set(slots=100_000, seed=5001), {"policy": ["lookahead", "max-weight", *rivals]}, runs=10
    )
    return rows[0], min(rows[2:], key=lambda row: row["weighted_aoi"]), rows[1]


def _excess(ours: dict[str, Any], best: dict[str, Any]) -> float:
    """In percent, beyond the 95% interval of the difference."""
    return float(
        100
        * (ours["weighted_aoi"] - best["weighted_aoi"] - math.hypot(ours["ci95"], best["ci95"]))
        / best["weighted_aoi"]
    )


def _draw(results: Mapping[str, tuple[dict[str, Any], ...]], path: Path) -> None:
    with styled(7, 4.6) as figure:
        axes = figure.subplots()
        for i, (ours, best, drift) in enumerate(results.values()):
            changes = [100 * (row["weighted_aoi"] / best["weighted_aoi"] - 1) for row in (ours, drift)]
            error = 100 * math.hypot(ours["ci95"], best["ci95"]) / best["weighted_aoi"]
            bar = axes.barh(
                i, changes[0], 0.7, xerr=error, color=colour(0), error_kw={"lw": 0.8, "capsize": 2}
            )
            (dot,) = axes.plot(changes[1], i, "D", color=colour(1))
        axes.set_yticks(range(len(results)), list(results))
        axes.axvline(0, color="#333", lw=0.8)
        axes.set(
            xlabel="Mean AoI against the best of the paper's belief policies (%)",
            ylim=(len(results) - 0.4, -0.6),
        )
        axes.grid(axis="x")
        axes.legend([bar, dot], ["lookahead, with 95% interval", "max-weight"], loc="lower left")
        save(figure, path)


def figures() -> Iterator[Figure]:
    results = {}
    for name, changes, most in _POINTS:
        label = ", ".join([name, *(f"{key} {value}" for key, value in changes.items())])
        results[label] = ours, best, _ = _compare(testbed.load(name, changes, policy="random"))
        basis = f"± {ours['ci95']:.2g}; `{best['policy']}` has {best['mean_aoi']:.3g} ± {best['ci95']:.2g}"
        yield Figure(f"`lookahead` on {label}", ours["mean_aoi"], basis, most=most)
    _draw(results, Path("runs/lookahead.png"))
    randoms = [_compare(_random_scenario(seed)) for seed in range(_RANDOM)]
    gains = [100 * (ours["weighted_aoi"] / best["weighted_aoi"] - 1) for ours, best, _ in randoms]
    yield Figure(
        f"Mean change on {_RANDOM} random lossy scenarios (%)",
        float(np.mean(gains)),
        f"from {min(gains):.1f} to {max(gains):+.1f}",
    )
    yield Figure(
        "Worst loss beyond sampling error (%)",
        max(_excess(*rows[:2]) for rows in (*results.values(), *randoms)),
        most=2,
    )
    timed = run("large-factory", "--policy=lookahead", "--tau=50", "--clock=real", "--slots=10s")
    yield Figure("A decision on the large factory at τ = 50, 99% (ms)", timed["decision_ms"]["p99"], most=2)
    first, second = first_and_second_time(
        "large-factory", "--policy=lookahead", "--slots=1", "--engine=inline"
    )
    yield Figure("Preparation with an empty cache (s)", first, f"{second:.1f} s once cached", most=30)
