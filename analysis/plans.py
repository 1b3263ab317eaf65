"""A plan as users get it, and as `plan.json` holds it. A field that is added needs a default."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from math import floor
from typing import Any

from ..core.errors import InputError, printable
from ..core.files import known_fields
from ..core.profiles import PROFILES, declared_profile
from ..core.scenario.loading import Source, as_scenario
from ..core.scenario.schema import Scenario
from ..core.user_code.loading import find_policy_code
from .planning.plan import Finding, PlantPlan
from .planning.planner import solve
from .presentation.findings import sentences
from .presentation.html import notebook_html
from .presentation.plan_tables import plan_tables
from .presentation.tables import Table
from .presentation.units import Units

_NOT_ASSURED = "Not ruled out, and not assured: see the warnings."


@dataclass(frozen=True)
class Plan:
    feasible: bool
    headroom: float | None
    """The largest factor on all required rates that can be met, where rates decide."""
    margin: float
    optimal_cost: float | None
    """The least Σ E z² at the target rates. None unless random access can give them."""
    reason: str | None
    """Why it is infeasible: the limit that binds, and what to change."""
    warnings: list[str]
    notes: list[str]
    plants: list[PlantPlan]
    assured: bool = True
    """False if it is feasible only in that nothing rules it out. The warnings say why."""
    findings: list[Finding] = field(default_factory=list)
    """The reason, the warnings and the notes as data."""
    slots: int | None = None
    slot_seconds: float | None = None
    in_seconds: bool = False
    """Whether the scenario states anything in physical time. If not, it is told in slots."""
    minimises_cost: bool = True
    """Whether every policy seeks the least Σ E z². If not, that cost says nothing of them."""

    @property
    def refusal(self) -> str:
        """The headroom and the reason of an infeasible plan, in words."""
        if not (share := floor(1000 * (self.headroom or 0)) / 10):
            return f"infeasible. {self.reason}"
        return f"infeasible: only {share:g}% of the required rates can be met. {self.reason}"

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def _repr_html_(self) -> str:
        remarks = [*(f"Warning: {w}" for w in self.warnings), *(f"Note: {n}" for n in self.notes)]
        return notebook_html([plan_headline(self), *remarks], tables_of(self))


def plan(scenario: Source = "fleet") -> Plan:
    """Plan a scenario. An infeasible one gives a plan that says why, and raises nothing.

    It loads a policy of your own to ask for its profile. One that cannot be loaded is planned as
    random access that measures and listens, and is refused only when a run starts.
    """
    scenario, profiles = with_linear_models(as_scenario(scenario)), {}
    for name in set(scenario.policy_names) - PROFILES.keys():
        with suppress(InputError):
            if hasattr(policy := find_policy_code(name), "_profile"):
                profiles[name] = declared_profile(policy)
    return plan_for(scenario.with_profiles(profiles))


def with_linear_models(
    scenario: Scenario, last_resort: Callable[[str], None] | None = None
) -> Scenario:
    """Return the scenario with its nonlinear plants linearised, which runs their code."""
    if not any(plant.code for plant in scenario.plants):
        return scenario
    from ..core.nonlinear.linearisation import linearised

    return linearised(scenario, last_resort)


def plan_for(scenario: Scenario) -> Plan:
    """Plan a scenario that already has its linear models and its profiles."""
    solution = solve(scenario)
    return Plan(
        **solution._asdict(),
        reason=" ".join(sentences(solution.findings, scenario, "refusal")) or None,
        warnings=sentences(solution.findings, scenario, "doubt", "warning"),
        notes=sentences(solution.findings, scenario, "note"),
        slots=scenario.run.slots,
        slot_seconds=scenario.run.slot_seconds,
        in_seconds=scenario.in_seconds,
        minimises_cost=scenario.minimises_cost,
    )


def stored_plan(stored: dict[str, Any]) -> Plan:
    lists = {
        key: [kind(**known_fields(kind, each)) for each in entries]
        for key, kind, entries in (
            ("plants", PlantPlan, stored["plants"]),
            ("findings", Finding, stored.get("findings", ())),
        )
    }
    return Plan(**known_fields(Plan, stored | lists))


def tables_of(plan: Plan) -> list[Table]:
    units = Units(plan.slot_seconds or 1.0, plan.in_seconds)
    return plan_tables(
        plan.plants, units, slots=plan.slots, feasible=plan.feasible, with_z=plan.minimises_cost
    )


def plan_headline(plan: Plan) -> str:
    if not plan.feasible:
        return f"It is {plan.refusal}"
    if not plan.headroom:
        return "Feasible: no plant needs any packets." if plan.assured else _NOT_ASSURED
    room = (
        f"with a headroom of {plan.headroom:.3f}: the required packets take "
        f"{100 / plan.headroom:.3g}% of what the channel and the harvest can give."
    )
    margins = [
        (p.energy_margin, p.name) for p in plan.plants if p.packet_joules and p.energy_margin
    ]
    if margins and (least := min(margins))[0] < plan.headroom:
        room += f" {printable(least[1])} harvests {least[0]:.3g} times what its policy spends."
    return (
        f"Feasible, {room}" if plan.assured else f"{_NOT_ASSURED} On average the rates fit, {room}"
    )
