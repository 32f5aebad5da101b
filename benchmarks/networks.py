"""Real links between network namespaces. It needs root, iproute2, nftables, vde-switch and vde-wirefilter."""

import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import testbed
from benchmarks.measuring import Figure
from tests.support.real_network import emulated, replayed, run_across, scenario, with_sizes

_ONE = {"far": {"a": 1}}
_THREE = {f"s{n}": {f"a{n}": 1} for n in range(3)}
_BUDGETS = (0.35, 0.4, 0.42, 0.45)
_USABLE = "mean_usable_aoi"


def _across(data: dict[str, Any], shape: Callable[[Any], None], folder: str | None = None) -> Any:
    """All sensors but the one called near are on one other host, called edge."""
    remote = [sensor["name"] for sensor in data["sensors"] if sensor["name"] != "near"]
    return run_across(data, {"edge": remote}, shape, folder)


def _near_and_far() -> Iterator[Figure]:
    data = scenario({"near": {"a": 0.8}, "far": {"a": 0.9}}, "100ms", 600, "timely")
    summary = _across(data, lambda lan: lan.delay("edge", 150))
    yield Figure("Near, and far at a real 300 ms", summary[_USABLE], "`timely`, 60 s of 100 ms", most=1.5)


def _narrow(policy: str, budget: float | None = None) -> float:
    data = scenario(_ONE, "50ms", 2400, policy)
    if budget:
        data["scheduler"]["budget"] = budget
    return float(_across(data, lambda lan: lan.limit("edge", "12kbit"))[_USABLE])


def _twelve_kilobits() -> Iterator[Figure]:
    """Round robin is never held back, so its budget alone sets its rate."""
    policies = ("timely", "qmdp-myopic")
    with ThreadPoolExecutor(len(_BUDGETS) + len(policies)) as pool:
        by_budget = pool.map(lambda budget: _narrow("round-robin", budget), _BUDGETS)
        by_policy = pool.map(_narrow, policies)
        best, budget = min(zip(by_budget, _BUDGETS, strict=True))
        for policy, age in zip(policies, by_policy, strict=True):
            basis = f"{age:.2f}, and {best:.2f} with the budget {budget}"
            yield Figure(f"12 kbit/s: `{policy}` over the best budget", age / best, basis, most=1.3)


def _padded(mbits: float) -> Iterator[Figure]:
    data = scenario(_THREE, "20ms", 3000, "timely")
    real = _across(with_sizes(data, "20 kB", {"real": True}), lambda lan: lan.limit("edge", f"{mbits}mbit"))
    for share, remark in ((1.0, "the same rate"), (0.95, "that less the headers")):
        twin = emulated(with_sizes(data, "20 kB", {"rate": f"{share * mbits} Mbit/s"}))
        name = f"20 kB behind `tbf` at {mbits} Mbit/s over emulated, at {remark}"
        basis = f"{real[_USABLE]:.2f} and {twin[_USABLE]:.2f}"
        ratio = real[_USABLE] / twin[_USABLE]
        if (mbits, share) == (2, 1):  # The emulated size is just 4 slots, and a real one can never be.
            yield Figure(name, ratio, basis)
        else:
            yield Figure(name, ratio, basis, least=0.85, most=1.15)


def _replay(what: str, floor: dict[str, Any]) -> Iterator[Figure]:
    data = scenario(_ONE, "20ms", 4000, "timely") | floor
    with tempfile.TemporaryDirectory() as folder:
        real = _across(data, lambda lan: lan.drop("edge", 15), folder)
        again = replayed(data, folder, real)
    basis = f"{again[_USABLE]:.2f} and {real[_USABLE]:.2f}, with 15% of the packets lost"
    yield Figure(
        f"A replay over its run, {what}", again[_USABLE] / real[_USABLE], basis, least=0.85, most=1.15
    )


def figures() -> Iterator[Figure]:
    """The runs mostly wait, so they go side by side."""
    measures = [_near_and_far(), _twelve_kilobits(), _padded(1), _padded(1.8), _padded(2)]
    factory = testbed.load("small-factory").to_dict()
    floor = {key: value for key, value in factory.items() if key not in ("run", "scheduler")}
    measures += [_replay("one sensor", {}), _replay("small factory", floor)]
    with ThreadPoolExecutor(len(measures)) as pool:
        for measured in pool.map(list[Figure], measures):
            yield from measured
