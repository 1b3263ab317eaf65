"""A plan as tables: the packets that each loop needs, its RMS, and its energy."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf

from ...core.records import USES
from ...core.wording import spell_quantity
from ..planning.plan import PlantPlan
from .tables import (
    LQG_COST,
    PLANT,
    PLANT_AND_STATE,
    USES_MEANING,
    V_BOUND,
    Column,
    Copies,
    Table,
    by_state,
    figure,
    in_copies,
    once,
    percent,
    policy_column,
    table_of,
    with_copies,
    worst,
)
from .units import Units

Rows = list[Copies[PlantPlan]]
_GUESSED = "Where the plan cannot know when a policy sends, it assumes random access."


def plan_tables(
    plants: Sequence[PlantPlan], units: Units, *, slots: int | None, feasible: bool, with_z: bool
) -> list[Table]:
    rows = in_copies(plants if feasible else [*map(_as_stated, plants)], _kind)
    tables = [
        _rates(rows, units, with_z and feasible),
        _samples([row for row in rows if row.first.period_slots > 1], units),
        _rms(rows),
        _energy([row for row in rows if not row.first.mains], units),
        _uses([row for row in rows if row.first.joules and slots], units, slots or 1),
    ]
    with_copies(tables[0], rows)
    return [table for table in tables if table.rows]


def _as_stated(plant: PlantPlan) -> PlantPlan:
    """An infeasible plan's other figures are those of a fallback, for a run by force."""
    unknown = "reception_rate", "delivery_ratio", "energy_margin", "battery_needed", "lqg_cost"
    return replace(plant, **dict.fromkeys(unknown), rms=dict.fromkeys(plant.rms), joules={})


def _kind(plant: PlantPlan) -> str:
    """Copies may differ in their turns, but not in these."""
    loop = plant.critical_rate, plant.best_rms, plant.max_rms, plant.lyapunov_bound
    sensor = plant.policy, plant.capacity, plant.mean_harvest, plant.packet_joules
    link = f"{plant.mean_q:.3g}", f"{plant.required_rate:.2g}"
    return repr((loop, sensor, link, plant.period_slots, plant.window_slots))


def _of(field: str, of: Callable[..., float] = max) -> Callable[[Copies[PlantPlan]], float | None]:
    return lambda row: worst((getattr(plant, field) for plant in row.plants), of)


def _rates(rows: Rows, units: Units, with_z: bool) -> Table:
    def rate(header: str, of: Callable[[Copies[PlantPlan]], float | None], meaning: str) -> Column:
        return Column(
            header, lambda row: None if (x := of(row)) is None else units.rate_cell(x), meaning
        )

    table = table_of(
        rows,
        PLANT,
        policy_column(rows),
        rate(
            "critical",
            lambda row: row.first.critical_rate or None,
            "If losses are random, a loop is unstable under the critical rate.",
        ),
        rate("required", _of("required_rate"), "The required rate keeps its limits."),
        rate("planned", _of("reception_rate", min), "The planned one is what its policy gets."),
        Column(
            "sends",
            lambda row: percent(_of("mean_z")(row)) if with_z else None,
            "Sends is the share of slots in which it transmits.",
        ),
        Column(
            "link",
            lambda row: percent(row.first.mean_q),
            "Link is the share of packets that get through if none collides.",
        ),
    )
    unit = "how often a packet arrives" if units.in_seconds else "packets that arrive in a slot"
    table.legend = f"Rates are {unit}. {table.legend}"
    return table


def _samples(rows: Rows, units: Units) -> Table:
    return table_of(
        rows,
        PLANT,
        Column("period", lambda row: units.slots(row.first.period_slots, 4)),
        Column(
            "window",
            lambda row: units.slots(row.first.window_slots, 4),
            "A sample is taken in each period, and may be sent within its window.",
        ),
        Column("samples required", lambda row: percent(_of("required_ratio")(row))),
        Column("planned", lambda row: percent(_of("delivery_ratio", min)(row))),
    )


def _rms(rows: Rows) -> Table:
    return table_of(
        by_state(rows, "rms"),
        *PLANT_AND_STATE,
        Column("planned RMS", lambda at: figure(worst(p.rms[at.state] for p in at.copies.plants))),
        Column("on a perfect link", lambda at: figure(at.copies.first.best_rms[at.state])),
        Column("limit", lambda at: figure(at.copies.first.max_rms.get(at.state))),
        Column(
            "V bound",
            once(lambda row: figure(row.first.lyapunov_bound if row.first.judged_on_v else None)),
            V_BOUND,
        ),
        Column("LQG cost", once(lambda row: figure(_of("lqg_cost")(row))), LQG_COST),
        text_columns=2,
    )


def _energy(rows: Rows, units: Units) -> Table:
    def own(row: Copies[PlantPlan]) -> Units:
        return units.for_plant(row.first.packet_joules, row.first.farads, row.first.capacity)

    def spends(row: Copies[PlantPlan]) -> str | None:
        margin = _of("energy_margin", min)(row)
        return own(row).power(row.first.mean_harvest / margin) if margin else None

    def battery_needed(row: Copies[PlantPlan]) -> str | None:
        packets = _of("battery_needed")(row)
        return own(row).least_battery(packets) if packets and not _overspends(row) else None

    def stretch(row: Copies[PlantPlan]) -> str | None:
        seconds = _of("worst_stretch_seconds")(row)
        return units.seconds(seconds) if seconds and battery_needed(row) else None

    purposes = dict.fromkeys(
        "carry that stretch"
        if stretch(row)
        else "keep the time that it is empty within its battery.risk"
        for row in rows
        if battery_needed(row)
    )
    table = table_of(
        rows,
        PLANT,
        Column("harvests", lambda row: own(row).power(row.first.mean_harvest)),
        Column("spends", spends),
        Column(
            "worst stretch",
            stretch,
            "The worst stretch of the harvest is the one that drains the battery most.",
        ),
        Column("battery needs", battery_needed, f"A battery must {' or '.join(purposes)}."),
        Column("has", lambda row: own(row).battery(row.first.capacity)),
    )
    if any(row.first.reception_rate is None and spends(row) for row in rows):
        table.caption = _GUESSED
    return table


def _overspends(row: Copies[PlantPlan]) -> bool:
    """No battery is large enough for a plant that spends more than it harvests."""
    return (_of("energy_margin", min)(row) or inf) < 1 - 1e-4


def _uses(rows: Rows, units: Units, slots: int) -> Table:
    def power(use: str) -> Callable[[Copies[PlantPlan]], str | None]:
        def cell(row: Copies[PlantPlan]) -> str | None:
            joules = max(plant.joules.get(use, 0.0) for plant in row.plants)
            return spell_quantity(joules / slots / units.slot_seconds, "W") if joules else None

        return cell

    def duty(use: str, field: str) -> Callable[[Copies[PlantPlan]], str | None]:
        return lambda row: percent(_of(field)(row)) if row.first.joules.get(use) else None

    duties = "Awake and listening are the shares of slots in which it senses and listens."
    table = table_of(
        rows,
        PLANT._replace(header="mean power"),
        *(Column(use, power(use), USES_MEANING.get(use, "")) for use in USES),
        Column("awake", duty("sense", "awake"), duties),
        Column("listening", duty("listen", "listen"), duties),
    )
    if any(map(_overspends, rows)):
        table.caption = "A sensor that would spend more than it harvests sends only what it can."
    return table
