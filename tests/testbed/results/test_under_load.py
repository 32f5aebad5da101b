import math
import random
from dataclasses import dataclass, replace

import pytest

import testbed
from aoi_nodes.links.load import QueueSpec
from aoi_scheduler.theory import queues
from testbed.results.closed_form import bound_of, random_aoi
from testbed.results.left_out import WITHOUT_LOAD, left_out_of
from testbed.results.under_load.analysis import analysis_under_load
from testbed.scenario.scenario import spec_of

FCFS = {"order": "fcfs"}
MOSTLY_SHORT = {"table": {1: 0.9, 21: 0.1}}


def sensors(count=1, loss=0, sight=1, server=None, scheduler=None, **keys):
    """So many stateless sources with a sensor each, and the queue of a `server` that they share."""
    data = {
        "sources": [{"name": "s", "count": count}],
        "sensors": [{"name": "c", "count": count, "sees": {"s": sight}, **keys}],
        "link": {"loss": loss},
        "scheduler": ({} if "push" in keys else {"policy": "random"}) | (scheduler or {}),
    }
    if server:
        data["servers"] = [{"name": "edge", "queue": server}]
        data["sensors"][0]["server"] = "edge"
    return testbed.Scenario(data)


def queued(samples, **queue):
    samples = samples if isinstance(samples, dict) else {"chance": samples}
    return sensors(loss=0.5, retry=True, samples=samples, queue=queue)


def under_load(scenario):
    return analysis_under_load(spec_of(scenario).true_setup)


def offered(scenario):
    return {load["name"]: (round(load["rho"], 6), load["grows"]) for load in under_load(scenario)["offered"]}


@pytest.mark.parametrize(
    ("scenario", "key", "value"),
    [
        (queued(0.1, **FCFS), "mean_aoi", 11.05),
        (queued(0.45, **FCFS), "mean_aoi", 11.3222),
        (queued(0.5, **FCFS), "mean_aoi", math.inf),
        (queued({"every": 3}, **FCFS), "mean_aoi", 3.6180),
        (queued(0.45, **FCFS, length=1), "mean_aoi", 3.8429),
        (queued(0.45, **FCFS, length=5000), "mean_aoi", 11.3222),
        (queued(0.45, order="lcfs"), "mean_aoi", 4.0322),
        (queued(0.45, order="lcfs", length=5000), "mean_aoi", 4.0322),
        (queued(0.45, order="newest"), "mean_aoi", 3.7103),
        (queued(0.45, order="lcfs", preempt=True), "mean_aoi", 3.2222),
        (sensors(10, 0.1, push={"chance": 0.1}), "mean_aoi", 28.680),
        (
            sensors(
                50, 0.1, push={"chance": 0.02}, samples={"every": 1}, retry=True, queue=FCFS | {"length": 20}
            ),
            "mean_aoi",
            3138.6,
        ),
        (sensors(size=MOSTLY_SHORT), "mean_aoi", 10),
        (sensors(size=MOSTLY_SHORT, scheduler={"cost": {"power": 2}}), "mean_cost", 182.67),
        (sensors(size=3, sight=0.95), "mean_aoi", 4.1579),
        (sensors(size=3, sight=0.95, scheduler={"cost": {"deadline": 8}}), "mean_cost", 0.0025),
        (sensors(size=1, sight=0.25, scheduler={"cost": {"deadline": 8}}), "mean_cost", 0.75**8),
        (sensors(samples={"chance": 0.3}, work={"geometric": 2}, server=FCFS), "mean_usable_aoi", 6.2333),
        (sensors(size=3, sight=0.95, work=3, tau=2), "mean_usable_aoi", 9.1579),
    ],
)
def test_known_values(scenario, key, value):
    assert under_load(scenario)[key] == pytest.approx(value, rel=5e-5)


def simulated_age(arrival, service, order, length, slots=150_000):
    rng = random.Random(1)
    waiting, serving, newest, total = [], None, -1, 0
    for now in range(slots):
        total += now - newest
        if rng.random() < arrival:
            waiting.append(now)
            if order == "newest":
                waiting = waiting[-1:]
            elif len(waiting) + (serving is not None) > length:
                waiting.pop(-1 if order == "fcfs" else 0)
        if serving is None and waiting:
            serving = waiting.pop(0 if order == "fcfs" else -1)
        if serving is not None and rng.random() < service:
            newest, serving = max(newest, serving), None
    return total / slots


@pytest.mark.parametrize(("arrival", "service"), [(0.4, 0.6), (0.8, 0.5), (1, 0.7), (0.5, 1)])
def test_short_queues_agree_with_a_plain_simulation(arrival, service):
    exact = {
        ("fcfs", 2): queues.fcfs_age(arrival, service, 2),
        ("fcfs", 4): queues.fcfs_age(arrival, service, 4),
        ("lcfs", 2): queues.lcfs_age(arrival, service, 2),
        ("newest", 2): queues.newest_age(arrival, service),
    }
    simulated = {queue: simulated_age(arrival, service, *queue) for queue in exact}
    assert simulated == pytest.approx(exact, rel=0.012)


@pytest.mark.parametrize(
    "scenario",
    [
        sensors(3, push={"chance": 0.6, "age": 5}),
        sensors(3, push={"chance": 0.15}, size=2),
        sensors(3, push={"chance": 0.2}, samples={"chance": 0.1}, retry=True),
        sensors(2, samples={"chance": 0.1}, retry=True, loss=0.5),
        sensors(samples={"chance": 0.1}, size=2),
        sensors(samples={"chance": 0.1}, sight=0.5),
        sensors(3, size=2, scheduler={"polls": 2}),
        sensors(size=2, link={"request": {"delay": 1}}),
        sensors(size=2, link={"burst": {"enter": 0.1, "leave": 0.2}}),
        sensors(size=2).set(events=[{"at": 5, "size": 3}]),
    ],
)
def test_no_form_is_given_where_none_holds(scenario):
    found = under_load(scenario)
    assert (found["form"], found["mean_aoi"], found["mean_usable_aoi"]) == (None, None, None)


STAY = 0.9
SIGHT = [(0.9, 0.0), (0.2, 0.3), (0.0, 0.6)]  # of each sensor, in each state


def watched(*keys, **scheduler):
    """One moving source, and three sensors with these keys."""
    entries = []
    for n, ((in_x, in_y), own) in enumerate(zip(SIGHT, keys, strict=True)):
        entries.append({"name": f"c{n}", "sees": {"x": in_x, "y": in_y}, **own})
    motion = {"matrix": [[STAY, 1 - STAY], [1 - STAY, STAY]]}
    sources = [{"name": "v", "states": ["x", "y"], "motion": motion}]
    data = {"sources": sources, "sensors": entries, "link": {"loss": 0.2}, "scheduler": scheduler}
    return testbed.Scenario(data)


def simulated_watch(send, slots=200_000):
    """The mean age in `watched`, where `send` gives the sensors that get through next, and their air time."""
    rng = random.Random(1)
    state, newest, total, now = 0, -1, 0, 0
    while now < slots:
        senders, size = send(rng)
        is_seen = any(rng.random() < 0.8 * SIGHT[n][state] for n in senders)
        for _ in range(size):
            total += now - newest
            now += 1
            state ^= rng.random() > STAY
        if is_seen:
            newest = now - size
    return total / now


def test_aloha_on_two_lanes_with_a_moving_source():
    chances = (0.5, 0.7, 0.9)

    def send(rng):
        senders = [n for n, chance in enumerate(chances) if rng.random() < chance]
        return (senders if len(senders) <= 2 else []), 1

    scenario = watched(*({"push": {"chance": chance}} for chance in chances), polls=2)
    assert under_load(scenario)["mean_aoi"] == pytest.approx(simulated_watch(send), rel=0.01)


def test_random_sizes_with_a_moving_source():
    def send(rng):
        n = rng.choice([0, 0, 1, 2])
        return [n], (2, 1, math.ceil(rng.uniform(0.5, 5.5)))[n]

    keys = ({"size": 2}, {}, {"size": {"uniform": [0.5, 5.5]}})
    scenario = watched(*keys, distribution=[0.5, 0.25, 0.25])
    assert under_load(scenario)["mean_aoi"] == pytest.approx(simulated_watch(send, 600_000), rel=0.015)


def test_work_that_can_queue_is_no_fixed_lag():
    assert under_load(sensors(size=2, work=3))["mean_usable_aoi"] is None


def test_offered_loads():
    assert offered(queued(0.3, **FCFS)) == {"channel": (0.6, False), "sensor c-1": (0.6, False)}
    assert offered(queued(0.5, **FCFS))["sensor c-1"] == (1, True)
    assert offered(queued(0.6, **FCFS, length=9))["sensor c-1"] == (1.2, False)
    assert offered(sensors(samples={"every": 2}, size=2, queue=FCFS))["sensor c-1"] == (1, False)
    assert offered(sensors(4, samples={"chance": 0.3}, queue=FCFS))["sensor c-1"] == (1.2, True)
    in_turn = {"policy": "round-robin"}
    assert offered(sensors(3, work=4, server=FCFS, scheduler=in_turn))["server edge"] == (4, True)
    assert offered(sensors(3, work=1, server=FCFS))["server edge"] == (1, False)
    assert offered(sensors(2, 0.5, size=2, work=3, server=FCFS))["server edge"] == (0.75, False)
    assert offered(sensors(2, push={"chance": 0.5}, work=3, server=FCFS))["server edge"] == (1.5, True)


def test_the_figures_without_load_say_so():
    scenario = sensors(size=2, work=1, samples={"chance": 0.5}, retry=True, push={"chance": 0.5})
    for found in (testbed.analyze(scenario), testbed.solve(scenario)):
        assert [words.split()[0] for words in found["left_out"]] == [
            "sizes,",
            "the",
            "sampling",
            "retries",
            "pushing",
        ]
    assert math.isnan(random_aoi(spec_of(scenario).setup))
    assert random_aoi(spec_of(sensors(2, work=5)).setup) == pytest.approx(2)


def test_a_new_field_is_left_out_and_stops_the_forms_under_load():
    @dataclass(frozen=True)
    class Impatient(QueueSpec):
        patience: int = 0

    def with_queue(queue):
        setup = spec_of(sensors(size=1)).setup
        senders = (replace(setup.load.senders[0], queue=queue),)
        return replace(setup, load=replace(setup.load, senders=senders))

    assert left_out_of(with_queue(Impatient()), WITHOUT_LOAD) == []
    setup = with_queue(Impatient(patience=3))
    assert left_out_of(setup, WITHOUT_LOAD) == ["the setting 'patience'"]
    assert analysis_under_load(setup)["form"] is None
    assert bound_of(setup) is None


def test_the_bound_allows_for_air_times():
    assert bound_of(spec_of(sensors(5, size=3)).setup) == pytest.approx((15 + 1) / 2 + 2)
    shrinking = sensors(5, size=3).set(events=[{"at": 9, "size": 1}])
    assert bound_of(spec_of(shrinking).setup) == pytest.approx(3)
