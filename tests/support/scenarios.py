"""Scenarios that many tests use, most of them random from a seed."""

import numpy as np

import testbed


def links(count, **link):
    """So many stateless sources, each with a sensor that always sees it."""
    sources = [{"name": "s", "count": count}]
    sensors = [{"name": "c", "count": count, "sees": {"s": 1}}]
    return testbed.Scenario({"sources": sources, "sensors": sensors, "link": link}).set(max_age=8, slots=300)


def _pick(rng, options):
    return options[rng.integers(len(options))]


def random_delay(rng):
    shapes = [{"uniform": [0, 4]}, {"normal": [2, 1.5]}, {"exponential": 1.5}, {"lognormal": [2, 1]}]
    return _pick(rng, [0, 1, 2.5, "30ms", *shapes])


def random_link(rng, faults):
    link = {"loss": _pick(rng, [0, 0.1, 0.4])}
    if faults in ("bursts", "all") and rng.random() < 0.6:
        link["burst"] = {"enter": _pick(rng, [0.1, 0.8]), "leave": _pick(rng, [0.3, 0.9]), "bad_loss": 0.9}
        link["request"] = {"loss": 0.1}
    if faults == "all":
        for leg in ("request", "reply"):
            link[leg] = {"loss": 0.05, "delay": random_delay(rng), "duplicate": _pick(rng, [0, 0.3])}
    return link


def random_scenario(seed, most=3, faults="loss", slots=300):
    """Up to `most` unlike, weighted sources. `faults` is loss, bursts or all."""
    rng = np.random.default_rng(seed)
    sources = []
    sensors = []
    for k in range(rng.integers(1, most + 1)):
        size = int(rng.integers(1, 4))
        matrix = rng.random((size, size)) * (rng.random((size, size)) < 0.7) + np.roll(np.eye(size), 1, 1)
        matrix += 0.2 * np.eye(size)
        source = {"name": f"v{k}", "states": [f"s{s}" for s in range(size)], "age": int(rng.integers(1, 4))}
        source |= {"motion": {"matrix": (matrix / matrix.sum(axis=1, keepdims=True)).tolist()}}
        source |= {"weight": _pick(rng, [1, 1, 2.5])} | _pick(rng, [{}, {"start": "s0"}])
        sources.append(source)
    if len(sources) < most and rng.random() < 0.5:
        sources[0]["count"] = 2
    for n in range(rng.integers(2, 4)):
        sees = {
            source["name"]: {state: _pick(rng, [0, 0, 0.3, 0.8, 1]) for state in source["states"]}
            for source in sources
        }
        for chances in sees.values() if n == 0 else ():
            chances["s0"] = _pick(rng, [0.5, 1])
        sensor = {"name": f"c{n}", "sees": sees, "link": random_link(rng, faults)}
        sensor |= {"capacity": 1} if rng.random() < 0.2 else {}
        sensors.append(sensor | ({"tau": random_delay(rng)} if faults == "all" else {}))
    scheduler = {"tau": _pick(rng, [0, 1, 3]), "max_age": 5}
    run = {"slots": slots, "seed": int(rng.integers(1000))}
    return {"sources": sources, "sensors": sensors, "scheduler": scheduler, "run": run}


def random_changes(seed, data):
    """A scenario with several polls, a budget, learning and events, or some of them."""
    rng = np.random.default_rng(seed)
    polls = int(rng.integers(1, len(data["sensors"]) + 1))
    budget = _pick(rng, [None, None, 0.45 * polls, 0.8 * polls])
    data["scheduler"] |= {"polls": polls, "budget": budget, "timeout": _pick(rng, [None, None, 2, 6])}
    data["events"] = [
        {"at": 40, "sensor": "c1", "down": True},
        {"at": 70, "sensor": "c1", "down": False, "tau": random_delay(rng)},
        {"at": 90, "link": {"burst": {"enter": 0.2, "leave": 0.5}}},
        {"at": 110, "sensor": "c0", "sight": 0.5},
        {"at": 130, "source": "v0", "motion": {"stay": 0.6}},
    ][: rng.integers(6)]
    return data


def _random_event(rng, data, policies):
    sensor = _pick(rng, data["sensors"])["name"]
    leg = _pick(rng, ["request", "reply"])
    changes = [
        {"sensor": sensor, "down": True},
        {"sensor": sensor, "down": False},
        {"sensor": sensor, "sight": _pick(rng, [0, 0.5, 1])},
        {"sensor": sensor, "tau": random_delay(rng)},
        {"sensor": sensor, "link": {leg: {"delay": random_delay(rng)}}},
        {"link": {"burst": {"enter": 0.2, "leave": 0.5}}},
        {"link": {"loss": 0.5}},
        {"policy": _pick(rng, policies)},
        {"learn": _pick(rng, _learnable(data))},
    ]
    if "replay" not in data:
        changes.append({"source": "v0", "motion": {"stay": 0.6}})
    return {"at": int(rng.integers(data["run"]["slots"])), **_pick(rng, changes)}


def _learnable(data):
    if data["scheduler"]["observe"] == "none":
        return ["none", "links"]
    return ["none", "links", "sight", "all"]


def _write_link_trace(rng, path):
    rows = [f"{int(rng.random() < 0.2)},{_pick(rng, [0, 5, 21, 70])}" for _ in range(23)]
    path.write_text("\n".join(["lost,delay_ms", *rows]))
    return str(path)


def _write_tracks(rng, data, path):
    """The first source is there throughout, and the others come late and leave early."""
    slots = data["run"]["slots"]
    rows = ["time,id,zone"]
    for k, source in enumerate(data["sources"]):
        source.pop("count", None)
        for slot in range(k * slots // 5, slots - k * slots // 7):
            rows.append(f"{slot / 50:.2f},{source['name']},{_pick(rng, source['states'])}")
    path.write_text("\n".join(rows))
    return str(path)


def _random_queue(rng):
    order = _pick(rng, ["fcfs", "lcfs", "newest"])
    return {"order": order, "length": _pick(rng, [None, 1, 3]), "preempt": rng.random() < 0.3}


def _random_size(rng):
    in_bytes = [{"table": {"2 kB": 0.7, "9 kB": 0.3}}, "4 kB", {"geometric": "3 kB"}]
    return _pick(rng, [None, 1, 2, "50ms", {"geometric": 2}, {"table": {1: 0.8, 7: 0.2}}, *in_bytes])


def _random_work(rng):
    return _pick(
        rng, [None, None, 1, 3, {"geometric": 2.5}, {"table": {0: 0.5, 4: 0.5}}, {"uniform": [1, 3]}]
    )


def _random_sender(rng, sensor, pushes):
    sensor |= {"size": _random_size(rng), "work": _random_work(rng), "retry": rng.random() < 0.3}
    sensor["server"] = _pick(rng, [None, "edge", "edge"])
    if rng.random() < 0.4:
        sensor["samples"] = _pick(rng, [{"chance": 0.15}, {"chance": 0.6}, {"every": 1}, {"every": 7}])
        sensor["queue"] = _random_queue(rng)
    if pushes:
        sensor.pop("capacity", None)
        sensor["push"] = {"chance": _pick(rng, [0.1, 0.4, 1]), "age": _pick(rng, [0, 0, 6])}
    elif rng.random() < 0.3:
        dim = {
            name: {state: p / 2 for state, p in by_state.items()} for name, by_state in sensor["sees"].items()
        }
        sensor["modes"] = {"dim": {"sees": dim, "size": 1, "work": _random_work(rng)}, "full": {}}


def loaded_scenario(seed, folder, slots=400):
    """A `mixed_scenario` with any of the keys of load, and the delay laws that have no spread."""
    rng = np.random.default_rng([seed, 2])
    data = mixed_scenario(seed, folder, slots)
    pushes = rng.random() < 0.25
    for sensor in data["sensors"]:
        _random_sender(rng, sensor, pushes)
    laws = [{"pareto": [0.5, 2.5]}, {"geometric": 2}, {"table": {0: 0.6, 2.5: 0.4}}]
    if rng.random() < 0.3:
        data["sensors"][0]["link"].setdefault(_pick(rng, ["request", "reply"]), {})["delay"] = _pick(
            rng, laws
        )
    data["servers"] = [{"name": "edge", "queue": _random_queue(rng)}]
    data["channel"] = {"rate": "1 Mbit/s"}
    if rng.random() < 0.4:
        path = folder / f"channel-{seed}.txt"
        path.write_text("\n".join(map(str, np.cumsum(rng.integers(0, 30, size=17)) + 1)))
        data["channel"] = {"trace": str(path)}
    if pushes:
        data["scheduler"]["budget"] = None
        data["events"] = [event for event in data["events"] if "policy" not in event]
    changes = [{"rate": "400 kbit/s"}, {"sensor": "c0", "size": 3}, {"work": {"geometric": 2}}, {"work": 0}]
    for _ in range(_pick(rng, [0, 0, 1, 3])):
        data["events"].append({"at": int(rng.integers(slots)), **_pick(rng, changes)})
    data["scheduler"]["cost"] = _pick(rng, [None, None, {"power": 2}, {"deadline": 3}])
    return data


def mixed_scenario(seed, folder, slots=400):
    """Any of the features together. Its link trace and its tracks are written into `folder`."""
    rng = np.random.default_rng([seed, 1])
    data = random_scenario(seed, faults=_pick(rng, ["loss", "bursts", "all", "all"]), slots=slots)
    scheduler = data["scheduler"]
    policies = ["random", "round-robin", "myopic", "ml-myopic", "qmdp-myopic", "max-weight", "max-age"]
    if rng.random() < 0.4:
        scheduler["polls"] = int(rng.integers(1, len(data["sensors"]) + 1))
        scheduler["budget"] = _pick(rng, [None, 0.45 * scheduler["polls"], 0.8 * scheduler["polls"]])
    else:
        policies += ["optimal", "ml", "qmdp"]
    scheduler["policy"] = _pick(rng, policies)
    scheduler["observe"] = _pick(rng, ["full", "state", "identity", "identity", "count", "none"])
    scheduler["learn"] = _pick(rng, ["none", *_learnable(data)])
    scheduler["timeout"] = _pick(rng, [None, None, None, 2, 6])
    if rng.random() < 0.3:
        size = len(data["sources"][0]["states"])
        scheduler["assumes"] = {"sources.v0.motion": {"matrix": np.roll(np.eye(size), 1, 1).tolist()}}
    if rng.random() < 0.2:
        leg = data["sensors"][0]["link"].setdefault(_pick(rng, ["request", "reply"]), {})
        leg["trace"] = _write_link_trace(rng, folder / f"link-{seed}.csv")
    if rng.random() < 0.15:
        data["replay"] = {"tracks": _write_tracks(rng, data, folder / f"tracks-{seed}.csv")}
    data["events"] = [_random_event(rng, data, policies) for _ in range(_pick(rng, [0, 0, 1, 3, 6]))]
    return data
