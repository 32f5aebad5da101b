"""Commands that compute, and run nothing."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from testbed.cli.options import Json, ScenarioName, Sets, read_scenario, split_setting


def _say_what_is_left_out(found: dict[str, Any]) -> None:
    from testbed.cli.terminal import notice

    figures = "the figures without load" if found.get("load") else "these figures"
    for what in found["left_out"]:
        notice(f"warning: {figures} leave out {what}")
    for warning in found.get("warnings", ()):
        notice(f"warning: {warning}")
    for note in found.get("notes", ()):
        notice(f"note: {note}")


def _print_mean(title: str, mean: float, weighted: float) -> None:
    line = f"{title}: mean AoI {mean:.6f} slots"
    if abs(weighted - mean) > 1e-9:
        line += f" (weighted: {weighted:.6f})"
    print(line)


def _print_laws(sources: dict[str, Any]) -> None:
    from testbed.cli.terminal import print_table

    first = next(iter(sources.values()))
    header = ["Source", "Mean AoI"]
    for level in first["quantiles"]:
        header.append(f"{float(level) * 100:g}%")
    for age in first["tail"]:
        header.append(f"P(age > {age})")
    rows = []
    for name, law in sources.items():
        quantiles = law["quantiles"].values()
        tails = law["tail"].values()
        rows.append([name, law["mean_aoi"], *quantiles, *tails])
    print_table(header, rows)


def _print_under_load(load: dict[str, Any], has_costs: bool) -> None:
    from testbed.cli.terminal import print_table

    if load["form"]:
        _print_mean(f"Under load ({load['form']})", load["mean_aoi"], load["weighted_aoi"])
    else:
        print("Under load: no closed form holds here, so run the scenario")
    if load["mean_usable_aoi"] is not None:
        _print_mean("Usable", load["mean_usable_aoi"], load["weighted_usable_aoi"])
    if has_costs and load["mean_cost"] is not None:
        print(f"Mean cost under load: {load['mean_cost']:.6g}")
    if load["usable_lag"]:
        print(f"No result waits for a server, so under any policy usable AoI = AoI + {load['usable_lag']}")
    rows = []
    for entry in sorted(load["offered"], key=lambda entry: not entry["grows"]):
        rho = f"at least {entry['rho']:.3f}" if entry["is_least"] else entry["rho"]
        rows.append([entry["name"], rho, entry["under"], "grows without end" if entry["grows"] else ""])
    if rows:
        print_table(["Offered to", "Load", "Under", "Backlog"], rows)
    print()


def _print_analysis(found: dict[str, Any]) -> None:
    from testbed.cli.terminal import print_table

    aside = ""
    if found["load"]:
        _print_under_load(found["load"], found["has_costs"])
        aside = " without load"
    _print_mean(f"Random polling{aside}", found["random_aoi"], found["weighted_aoi"])
    if found["has_costs"] and found["random_cost"] is not None:
        print(f"Its mean cost: {found['random_cost']:.6g}")
    _print_mean(f"The best distribution{aside}", found["best_aoi"], found["best_weighted_aoi"])
    if found["lower_bound"] is not None:
        print(f"Lower bound for any policy: weighted AoI {found['lower_bound']:.6f} slots")
    if found["load"]:
        return
    _print_laws(found["sources"])
    shares = found["distribution"]
    best = found["best_distribution"]
    names = sorted(best, key=lambda name: -round(best[name], 6))
    rows = [[name, shares[name], best[name]] for name in names]
    print_table(["Sensor", "Share", "Best share"], rows)
    print("\nTo poll that way: testbed run SCENARIO --policy random --set scheduler.distribution=best")


def _print_solution(found: dict[str, Any]) -> None:
    kind = "the least mean cost" if found["has_costs"] else "the least weighted AoI"
    unit = "" if found["has_costs"] else " slots"
    if found["discount"]:
        kind = f"(1 - {found['discount']:g}) x the least discounted cost"
    gain = found["gain"]
    print(f"Gain: {gain:.6f}{unit}, {kind} with ages truncated at {found['max_age']}")
    print("Bounds on that: {:.7f} to {:.7f}".format(*found["bounds"]))
    if found["has_costs"] and found["truncation"] == 0:
        print("Truncation hides nothing")
    elif found["truncation"] is not None:
        print(f"Without truncation: about {found['truncation']:.2g} more")
    print("{states:,} states, {iterations:,} iterations".format_map(found))


def analyze(
    scenario: ScenarioName,
    tail: Annotated[list[int] | None, Option(metavar="AGE", help="Give P(age > AGE). Repeatable.")] = None,
    quantile: Annotated[
        list[float] | None, Option(metavar="P", help="Give this quantile. Repeatable.")
    ] = None,
    sets: Sets = None,
    as_json: Json = False,
) -> None:
    """Give the closed forms for random polling, and the best distribution to poll from.

    \b
    Examples:
      testbed analyze small-factory --tail 20
      testbed analyze small-factory --set 'scheduler.distribution={C1: 0.2, C2: 0.4, C4: 0.4}'
    """
    from testbed.cli.terminal import print_json
    from testbed.studies import theory

    asked: dict[str, Any] = {}
    if tail:
        asked["tails"] = tail
    if quantile:
        asked["quantiles"] = quantile
    found = theory.analyze(read_scenario(scenario, sets), **asked)
    if as_json:
        print_json(found)
    else:
        _print_analysis(found)
    _say_what_is_left_out(found)


def solve(
    scenario: ScenarioName,
    discount: Annotated[str | None, Option(metavar="FACTOR", help="Solve for discounted cost.")] = None,
    tolerance: Annotated[float, Option(metavar="SPAN", help="Stop when the bounds are this close.")] = 1e-6,
    max_iterations: Annotated[int, Option(metavar="N", help="Fail after this many.")] = 100_000,
    picture: Annotated[Path | None, Option("--map", metavar="FILE", help="Draw the policy map.")] = None,
    source: Annotated[list[str] | None, Option(metavar="NAME", help="The map's axes. Give two.")] = None,
    state: Annotated[
        list[str] | None, Option(metavar="SOURCE=STATE", help="Where a source is on the map. Repeatable.")
    ] = None,
    sets: Sets = None,
    as_json: Json = False,
) -> None:
    """Find the optimal policy of the fully observed problem, by value iteration.

    \b
    Examples:
      testbed solve small-factory --set max_age=10
      testbed solve toy-a --set p=0.6 --map map.png
    """
    from testbed.cli.terminal import notice, print_json, progress_bar
    from testbed.studies import theory

    settings = list(sets or [])
    if discount:
        settings.append(f"scheduler.discount={discount}")
    loaded = read_scenario(scenario, settings)
    with progress_bar() as bar:
        found = theory.solve(loaded, tolerance=tolerance, max_iterations=max_iterations, progress=bar)
    if picture:
        from testbed.studies.policy_map import policy_map
        from testbed.views.maps import draw_policy_maps

        states = dict(split_setting(setting, "--state") for setting in state or [])
        drawn = policy_map(loaded, source or (), states, tolerance=tolerance, max_iterations=max_iterations)
        title = f"{loaded.name}\n{drawn.setting}".strip()
        draw_policy_maps({title: drawn}, picture)
        notice(f"wrote {picture}")
    if as_json:
        print_json(found)
    else:
        _print_solution(found)
    _say_what_is_left_out(found)
