"""What a summary warns of."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

from aoi_nodes.protocol.messages import NO_STATE
from aoi_nodes.usercode import label_of
from aoi_scheduler.policies import is_users
from aoi_scheduler.policies.definition import definition
from aoi_scheduler.service.setup import Setup
from testbed.results.ignored import warnings_of_the_ignored
from testbed.results.length import slots_needed
from testbed.results.load import warnings_of_growth
from testbed.results.metrics.means import Ages
from testbed.results.metrics.peaks import Peaks
from testbed.results.metrics.quantiles import Histogram
from testbed.results.statistics import Statistics
from testbed.scenario.spec import RunSpec

_OFTEN = 0.03
_MARGIN = 1.5
"""On the advised length of a run, since another run would put the least length somewhat differently."""


def warnings_about(spec: RunSpec, statistics: Statistics, summary: dict[str, Any]) -> list[str]:
    return [
        *spec.context.warnings,
        *warnings_of_growth(spec, summary),
        *_about_the_metrics(spec, statistics, summary),
        *_about_the_polls(spec, summary),
        *_about_ignored_replies(spec.setup),
        *warnings_of_the_ignored(spec.setup),
    ]


def _about_the_metrics(spec: RunSpec, statistics: Statistics, summary: dict[str, Any]) -> Iterator[str]:
    settings = spec.setup.settings
    share = statistics[Histogram].share_above(settings.max_age)
    is_exact = all(source.cost.deadline for source in spec.model.sources)
    if definition(settings.policy).needs.values and share > _OFTEN and not is_exact:
        yield (
            f"ages were above max_age = {settings.max_age} for {share:.0%} of the time, where the value "
            "function is only a guess; raise scheduler.max_age"
        )
    is_never_refreshed = statistics[Peaks].counts == 0
    is_long_present = statistics[Ages].series.counted >= 1000
    stale = list(compress(spec.sources, is_never_refreshed & is_long_present))
    if stale:
        yield f"{', '.join(stale[:5])} never got fresher, so the mean AoI grows with the length of the run"
        return
    if not summary.get("converged", True):
        return
    needed = slots_needed(spec, statistics)
    if needed > statistics.slots > 0:
        with_warmup = needed * summary["slots"] / statistics.slots
        advised = float(f"{with_warmup * _MARGIN:.2g}")
        advice = f"it needs about {advised:,.0f} slots" if needed < 1e9 else "no single run is long enough"
        yield (
            "the run is too short for its scenario, so the mean AoI may be further off than its interval "
            f"says; {advice}"
        )


def _about_ignored_replies(setup: Setup) -> Iterator[str]:
    """Warn of the cases in which `is_truth_uncertain` leaves out replies that are on their way."""
    links = setup.every_link
    has_lag = any(link.lag for link in links)
    is_instant = all(link.round_trip < 1 for link in links)
    if has_lag or is_instant:
        return
    for policy in setup.policies:
        needs = definition(policy).needs
        basis = "truth" if needs.usable_ages and setup.settings.observe == "full" else needs.basis
        if basis == "truth" and not any(link.is_slow for link in links):
            remedy = "make reply.delay a whole slot or more"
        elif basis in ("belief", "likeliest") and setup.settings.observe == "full":
            remedy = "use observe: state, or the policy timely"
        else:
            continue
        yield (
            f"{label_of(policy)} goes by the true ages without the replies that are on their way, so it may "
            f"poll a sensor again before its answer has come; {remedy}"
        )


def _describe_outage(outage: dict[str, Any], policy: str) -> str:
    end = "the end"
    if outage["to"] is not None:
        end = f"slot {outage['to']:,}"
    is_steered = not is_users(policy) and definition(policy).needs.basis != "nothing"
    reaction = "it was avoided and retried" if is_steered else f"{policy} is never overruled"
    span = f"from slot {outage['from']:,} to {end}"
    return f"{outage['sensor']} did not answer {span}; {reaction}"


def _about_results_given_up(setup: Setup, count: int) -> Iterator[str]:
    if not count:
        return
    if not setup.load:
        yield f"the belief gave up on {count:,} results; scheduler.timeout sets how long it waits"
    elif setup.settings.learn or any(
        definition(policy).needs.basis != "nothing" for policy in setup.policies
    ):
        yield (
            f"the belief gave up on {count:,} results that came too late for it, though the figures count "
            "them; shorten the queues, or raise scheduler.timeout"
        )


def _about_the_polls(spec: RunSpec, summary: dict[str, Any]) -> Iterator[str]:
    slots = summary["slots"]
    if count := summary["impossible_observations"]:
        yield f"{count:,} observations were impossible in the model; the belief recovered each time"
    yield from _about_results_given_up(spec.setup, summary["given_up"])
    unknown = 0
    for path in spec.world.replayed:
        unknown += int((path[:slots] == NO_STATE).sum())
    if unknown:
        yield f"gaps in the tracks left sources unknown, and so unseen, for {unknown:,} slots in all"
    for outage in summary.get("outages", ())[:5]:
        yield _describe_outage(outage, spec.setup.settings.policy)
    if count := summary.get("unanswered"):
        yield f"{count:,} polls went unanswered apart from the emulated losses"
    unpadded = {name: use["unpadded"] for name, use in summary["sensors"].items() if use.get("unpadded")}
    if unpadded:
        yield (
            f"{', '.join(list(unpadded)[:5])} did not pad {sum(unpadded.values()):,} answers to their size, "
            "so the network carried less than the scenario says and the ages are too low; run this release "
            "there, or send Padding as the wire protocol says"
        )
    late = summary.get("late_slots", 0)
    if late > 0.01 * slots:
        yield f"{late:,} of {slots:,} slots were late; a longer run.slot may help"
