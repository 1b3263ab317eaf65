"""A run as tables: its verdicts, the RMS of its states, what those means hide, and its energy."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from math import inf

from ...core.records import USES
from ...core.wording import spell_quantity
from ..results.summary import Extremes, PlantSummary, RunResult, by_strain
from ..results.verdicts import Verdict
from .tables import (
    GAP_AND_AGE,
    LQG_COST,
    MOST_ROWS,
    OUTAGE,
    PLANT,
    PLANT_AND_STATE,
    USES_MEANING,
    V_BOUND,
    Column,
    Copies,
    Judged,
    StateRow,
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

Row = Copies[PlantSummary]
_MOST_PLANT_ROWS = 128


def summary_tables(summary: RunResult, *, each: bool = False) -> list[Table]:
    """Return a run's tables. With `each`, every plant and state has a row, however many."""
    if not summary.slots:
        return []
    units, plants = Units.of_run(summary), summary.plants
    rows = [Copies(plant.name, [plant]) for plant in plants] if each else in_copies(plants, _kind)
    most = (inf, inf) if each else (_MOST_PLANT_ROWS, MOST_ROWS)
    tables = [
        _of_most_strained(rows, most[0], lambda shown: _verdicts(shown, units)),
        _of_most_strained(rows, most[1], lambda shown: _rms(shown, each)),
        _extremes(rows, units, each),
        _of_most_strained(rows, most[1], lambda shown: _energy(shown, summary)),
    ]
    with_copies(tables[0], rows)
    return [table for table in tables if table.rows]


def extremes_table(plants: Sequence[Extremes], units: Units, left_out: Sequence[str]) -> Table:
    rows = in_copies(plants, lambda plant: tuple(plant.peak), left_out)
    return with_copies(_extremes(rows, units, each=False), rows)


def _kind(plant: PlantSummary) -> str:
    loop = list(plant.rms), plant.max_rms, plant.lyapunov_bound, plant.controller
    sensor = plant.policy, plant.capacity, plant.mains, bool(plant.joules)
    return repr((loop, sensor, plant.period_slots, f"{plant.required_rate:.2g}"))


def _most_strained(row: Row) -> PlantSummary:
    return row.plants[by_strain(row.plants)[0]]


def _of_most_strained(rows: list[Row], most: float, make: Callable[[list[Row]], Table]) -> Table:
    if len(rows) <= most:
        return make(rows)
    order = by_strain([*map(_most_strained, rows)])
    table = make([rows[index] for index in order[: int(most)]])
    chosen = f"These are {most} of {len(rows):,} rows: any that missed, and then by RMS / limit."
    table.caption = f"{chosen} {table.caption}".strip()
    return table


def _judged(verdicts: Iterable[Verdict | None]) -> Judged | None:
    """Return the worst verdict, with its count unless all have it."""
    given = [verdict for verdict in verdicts if verdict]
    for verdict in ("missed", "unclear", "met"):
        if count := given.count(verdict):
            return Judged(verdict if count == len(given) else f"{count:,} {verdict}")
    return None


def _verdicts(rows: list[Row], units: Units) -> Table:
    def shortest(row: Row) -> PlantSummary:
        return min(row.plants, key=lambda p: p.reception_rate / (p.required_rate or 1))

    def rate(plant: PlantSummary, rate: float, ratio: float | None) -> str | None:
        return percent(ratio) if plant.period_slots > 1 else units.rate_cell(rate)

    def received(row: Row) -> str | None:
        plant = shortest(row)
        return rate(plant, plant.reception_rate, plant.delivery_ratio)

    def required(row: Row) -> str | None:
        plant = shortest(row)
        return rate(plant, plant.required_rate, plant.required_ratio) if plant.reception else None

    def on_v(field: str) -> Callable[[Row], str | None]:
        return lambda row: (
            figure(max(getattr(p, field) for p in row.plants)) if row.first.judged_on_v else None
        )

    periods = {row.first.period_slots > 1 for row in rows}
    arrivals = {
        False: "how often a packet arrived" if units.in_seconds else "packets a slot that arrived",
        True: "the share of a plant's samples that arrived",
    }
    return table_of(
        rows,
        PLANT,
        policy_column(rows),
        Column(
            "received",
            received,
            f"Received is {', or '.join(arrivals[each] for each in sorted(periods))}.",
        ),
        Column("required", required),
        Column(
            "reception",
            lambda row: _judged(plant.reception for plant in row.plants),
            "Reception is the verdict on that.",
        ),
        Column("mean V", on_v("mean_lyapunov"), V_BOUND),
        Column("bound", on_v("lyapunov_bound"), V_BOUND),
        Column("RMS / limit", lambda row: figure(worst(p.rms_ratio for p in row.plants), 3)),
        Column(
            "control",
            lambda row: _judged(plant.control for plant in row.plants),
            "Control is the verdict on the loop's limits.",
        ),
    )


def _rms(rows: list[Row], each: bool) -> Table:
    states = by_state(rows, "rms")
    if is_cut := len(states) > max(MOST_ROWS, len(rows)) and not each:
        states = [StateRow(row, _most_strained(row).most_strained_state) for row in rows]
    table = table_of(
        states,
        *PLANT_AND_STATE,
        Column("RMS", lambda at: figure(max(plant.rms[at.state] for plant in at.copies.plants))),
        Column(
            "planned", lambda at: figure(worst(p.planned_rms[at.state] for p in at.copies.plants))
        ),
        Column("limit", lambda at: figure(at.copies.first.max_rms.get(at.state))),
        text_columns=2,
    )
    table.caption = "Each plant shows the state that is nearest to its limit." if is_cut else ""
    return table


def _extremes(copies: list[Row] | list[Copies[Extremes]], units: Units, each: bool) -> Table:
    """If not all fit, the plants with the longest gaps are shown."""
    rows, captions = [Copies(row.label, [Extremes.of(*row.plants)]) for row in copies], []
    if len(rows) > MOST_ROWS and not each:
        captions.append(f"These are the {MOST_ROWS} of {len(rows):,} rows with the longest gaps.")
        rows = sorted(rows, key=lambda row: -row.first.longest_gap_seconds)[:MOST_ROWS]
    states = by_state(rows, "peak")
    if len(states) > max(MOST_ROWS, len(rows)) and not each:
        captions.append("Each plant shows its greatest peak.")
        states = [StateRow(r, max(r.first.peak, key=r.first.peak.__getitem__)) for r in rows]

    def outage(row: Copies[Extremes]) -> str | None:
        plant = row.first
        if plant.lowest_charge is None:
            return None
        return units.seconds(plant.outage_seconds) if plant.outage_seconds else "none"

    table = table_of(
        states,
        *PLANT_AND_STATE,
        Column("peak", lambda at: figure(at.copies.first.peak[at.state])),
        Column(
            "longest gap",
            once(lambda row: units.seconds(row.first.longest_gap_seconds)),
            GAP_AND_AGE,
        ),
        Column(
            "mean age",
            once(lambda row: units.seconds(row.first.mean_age_seconds)),
            GAP_AND_AGE,
        ),
        Column("lowest battery", once(lambda row: percent(row.first.lowest_charge, 0))),
        Column("outage", once(outage), OUTAGE),
        Column("LQG cost", once(lambda row: figure(row.first.lqg_cost)), LQG_COST),
        text_columns=2,
    )
    table.caption = " ".join(captions)
    return table


def _energy(rows: list[Row], summary: RunResult) -> Table:
    def watts(joules: float) -> str:
        return spell_quantity(joules / (summary.simulated_seconds or inf), "W")

    def harvest(row: Row) -> str | None:
        return None if row.first.mains else watts(min(p.joules["harvested"] for p in row.plants))

    def power(use: str, row: Row) -> str | None:
        joules = max(plant.joules.get(use, 0.0) for plant in row.plants)
        return watts(joules) if joules else None

    def spent(row: Row) -> str:
        return spell_quantity(max(plant.spent_joules or 0.0 for plant in row.plants), "J")

    return table_of(
        [row for row in rows if row.first.joules],
        PLANT._replace(header="mean power"),
        Column("harvest", harvest),
        *(Column(use, partial(power, use), USES_MEANING.get(use, "")) for use in USES),
        Column("spent in all", spent),
    )
