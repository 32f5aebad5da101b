"""Which runs an earlier release may have got wrong, so that a resumed sweep repeats them.

`docs/upgrading.md` lists the same kinds for users.
"""

from aoi_nodes.links.faults import LinkSpec
from aoi_scheduler.policies.definition import definition
from aoi_scheduler.service.setup import Setup


def _may_answer_late(setup: Setup, link: LinkSpec) -> bool:
    """Whether a receipt can come after its poll was taken for lost."""
    is_random = not (link.request.delay.is_fixed and link.reply.delay.is_fixed)
    return is_random or (setup.timeout is not None and link.round_trip >= setup.timeout)


def is_corrected(setup: Setup) -> bool:
    """Whether the run's trace may differ from the one that commit fd72a2e gave."""
    links = setup.every_link
    bases = {definition(policy).needs.basis for policy in setup.policies}
    if bases == {"nothing"}:
        return False
    if any(link.lag for link in links):
        return True
    if "truth" in bases and any(link.is_slow for link in links):
        return True
    estimators = set(setup.settings.learn)
    for event in setup.events:
        estimators.update(event.learn or ())
    return "links" in estimators and any(_may_answer_late(setup, link) for link in links)
