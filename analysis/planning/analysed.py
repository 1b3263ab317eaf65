"""A plant with all that the planner knows of it, and what the checks of such plants share."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...core.models.control_loop import ControlLoop
from ...core.profiles import Access
from ...core.scenario.plant import Plant
from ...core.scenario.schema import Scenario
from .arrivals import Delivery
from .demands import PlantDemand
from .energy import HarvestGap, Outages
from .moments import Steady
from .plan import Finding, PlantPlan, Severity

Findings = Iterator[Finding]


class Analysed(NamedTuple):
    """All that the planner knows of one plant."""

    place: int
    keys: Plant
    loop: ControlLoop
    need: PlantDemand
    plan: PlantPlan
    delivery: Delivery
    steady: Steady | None
    """The delivery's moments, with the outages of a random harvest."""
    spending: float
    """The packets' worth of energy that it wants in a slot."""
    reserve: HarvestGap | Outages | None

    @property
    def overspends(self) -> bool:
        is_limited = self.need.profile.is_analysed and not self.keys.mains
        return is_limited and self.spending > self.plan.mean_harvest * (1 + 1e-4)


def doubt(kind: str, **figures: object) -> Finding:
    return Finding(kind, "doubt", [], figures)


def if_any(kind: str, severity: Severity, names: Iterable[str], **figures: object) -> Findings:
    if plants := list(names):
        yield Finding(kind, severity, plants, figures)


def merged(
    scenario: Scenario, plants: Sequence[Analysed], check: Callable[[Scenario, Analysed], Findings]
) -> Iterable[Finding]:
    """Return each doubt of a check once, with all its plants and the figures of the first."""
    found: dict[tuple[object, ...], Finding] = {}
    alike: dict[tuple[int, str], list[Finding]] = {}
    for each in plants:
        choice = scenario.policy_of(each.place)
        if (key := (id(each.delivery), choice.model_dump_json())) not in alike:
            alike[key] = list(check(scenario, each))
        for finding in alike[key]:
            words = (value for value in finding.figures.values() if isinstance(value, str | bool))
            first = found.setdefault((finding.kind, *words), replace(finding, plants=[]))
            first.plants.append(each.keys.name)
    return found.values()


def slack(scenario: Scenario, each: Analysed) -> float:
    """Return the factor on a required rate that covers the error of the plan's own figure."""
    if scenario.medium.air != "pairwise":
        return 1.05  # the fit rests on a few thousand packets
    return 1.04 if steers(each) else 1.01  # one that steers is on its target only on average


def steers(each: Analysed) -> bool:
    return each.need.profile.prices != "none" or each.need.profile.access is Access.AGE
