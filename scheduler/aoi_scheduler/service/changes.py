"""The changes that a run meets: its scenario's events, and those that a user makes to a live run."""

from dataclasses import replace

from aoi_nodes.usercode import Code
from aoi_scheduler.controller import Controller
from aoi_scheduler.planner import prepare
from aoi_scheduler.policies.plan import Plan
from aoi_scheduler.policies.settings import Settings
from aoi_scheduler.progress import Progress, quietly
from aoi_scheduler.service.links import LinkLayout
from aoi_scheduler.service.setup import Event, Setup
from aoi_scheduler.service.stated import StatedNetwork
from aoi_scheduler.service.users import UsersPolicy, scorer_of


def plan_of(
    setup: Setup, policy: str, code: Code | None, allow_code: bool, progress: Progress, warnings: list[str]
) -> tuple[Plan, UsersPolicy | None]:
    """Make any policy ready for a run. If it runs in Python, also give the object that decides."""
    model = setup.model
    settings = replace(setup.settings, policy=policy)
    own = None
    users_policy = None
    if code:
        loaded = code.load(allow_code)
        scorer = scorer_of(code, loaded, model, settings)
        if scorer:
            own = scorer.definition
            if scorer.problem:
                warnings.append(f"{scorer.problem}; it ran in Python, which is slower")
        else:
            users_policy = UsersPolicy(code.label, loaded, model, settings)
    plan = prepare(model, settings, progress, own, StatedNetwork(setup))
    return replace(plan, presence=setup.presence), users_policy


class Changes:
    """Holds the events that are to come, and every policy that the run may switch to, ready for use."""

    def __init__(self, setup: Setup, progress: Progress, allow_code: bool) -> None:
        self._setup = setup
        self._allow_code = allow_code
        self._events = list(reversed(setup.events))  # The next is last.
        self._plans: dict[str, Plan] = {}
        self.users_policies: dict[str, UsersPolicy] = {}
        self.warnings: list[str] = []
        progress("compiling", 0.0)
        for policy, code in setup.policies.items():
            self._prepare_policy(policy, code, progress)
        for event in setup.events:
            self.prepare(event)

    def prepare(self, event: Event) -> None:
        """Do an event's slow work ahead of time. Another thread may call this."""
        if event.policy:
            self._prepare_policy(event.policy, event.code, quietly)
        if event.learn:
            settings = replace(self._setup.settings, learn=event.learn)
            self._compile(self.plan(settings))

    def plan(self, settings: Settings) -> Plan:
        """Give the plan for the run's settings with any prepared policy and any `learn`."""
        return replace(self._plans[settings.policy], settings=settings)

    def _prepare_policy(self, policy: str, code: Code | None, progress: Progress) -> None:
        if policy in self._plans:
            return
        plan, users_policy = plan_of(self._setup, policy, code, self._allow_code, progress, self.warnings)
        if users_policy:
            self.users_policies[policy] = users_policy
        self._compile(plan)
        self._plans[policy] = plan

    def _compile(self, plan: Plan) -> None:
        """Compile a plan's kernels now if the clock is real, since that cannot wait for them later."""
        if self._setup.real:
            Controller(plan, 0, LinkLayout(self._setup).wiring, self._setup.first_ages).compile()

    def add(self, event: Event, slot: int) -> None:
        """Make a change in `slot`, after any that the scenario has for then."""
        later = [other for other in self._events if other.slot > slot]
        self._events.insert(len(later), replace(event, slot=slot))

    def next_due(self, slot: int) -> Event | None:
        """Take out the next event, if it is for this slot or before."""
        if self._events and self._events[-1].slot <= slot:
            return self._events.pop()
        return None
