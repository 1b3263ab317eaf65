"""A run's totals and digest, kept in bounded memory as its blocks arrive."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from hashlib import sha256
from itertools import islice
from typing import Any

import numpy as np

from ...core.arrays import Floats, buffer, view
from ...core.records import LOSSES, USES, Block, Outcome, use_column
from ...core.scenario.documents import plain
from ...core.scenario.events import Event
from ...core.scenario.names import find_plants
from ...core.scenario.schema import Scenario
from ...core.user_code.loading import label
from ..planning.plan import PlantPlan
from . import verdicts
from .gaps import in_seconds
from .judge import EnergyUse, Judge
from .loop_totals import LoopTotals, Recent
from .samples import Splitter
from .series import Series, expected_receptions, peak_by_plant, row_quadratics, sum_by_plant
from .summary import PlantSummary
from .verdicts import Judgement

_TOTALS = ("z", "z²", "expected", "harvest", "spent", "bytes")
_LEDGER = {"harvested": "harvest", **{use: use_column(use) for use in USES}, "overflow": "overflow"}
_MOST_FAULTS = 10  # that are kept for a plant
_NEGLIGIBLE_ABSENCE = 0.01  # of its samples


class Tally:
    """Packets and energy are counted by rows. Loops are counted and judged by their samples."""

    def __init__(self, scenario: Scenario, plans: Sequence[PlantPlan], assured: bool) -> None:
        self._scenario, self._plans, plants = scenario, plans, len(plans)
        self.slots = 0
        self.promises_rate = [scenario.profile_of(i).promises_rate for i in range(plants)]
        self.policies = list(map(label, scenario.policy_names))
        self.controllers = [p.controller and label(p.controller.name) for p in scenario.plants]
        self.outside: dict[int, str] = {}
        """The names that the plants in other processes have given themselves."""
        self._events, self._unmeasured = scenario.events, dict[int, tuple[int, bool]]()
        self._targets = cache(
            lambda name: range(plants) if name is None else set(find_plants(name, scenario.names))
        )
        forms = [np.ravel(plan.lyapunov) for plan in plans]
        self._forms = buffer(np.concatenate(forms))
        self._first_forms = buffer(np.cumsum([0, *map(len, forms)]), np.intc)

        groups, self._groups = scenario.in_step(), list[tuple[LoopTotals, Judge]]()
        for indices in groups:
            keys, own = scenario.only(indices), [plans[index] for index in indices]
            totals = LoopTotals(keys, own)
            self._groups.append((totals, Judge(keys, own, totals, assured)))
        self._splitter, self._is_as_planned = Splitter(groups), True
        places = {i: (g, place) for g, own in enumerate(groups) for place, i in enumerate(own)}
        self._places = [places[index] for index in range(plants)]

        self._units = [plant.packet_joules for plant in scenario.plants]
        ledger = _LEDGER.values() if any(self._units) else ()
        self.sums = {name: np.zeros(plants) for name in (*_TOTALS, *ledger)}
        self._drains, self._price_ages = np.full((2, plants), -np.inf)
        self.outcomes = np.zeros((len(Outcome), plants), np.int64)
        self.channels = sorted(set(scenario.medium.hopping or ()))
        self.attempts_by_channel, self.received_by_channel = np.zeros(
            (2, plants, len(self.channels)), np.int64
        )
        self.battery = np.array([plant.initial_charge for plant in scenario.plants])
        self._diverged, self._stored = [False] * plants, self.battery.tolist()
        self._outage_slots, self.brownouts = [0.0] * plants, [0] * plants
        self._digest, self._states_digest = sha256(), sha256()

    def add(self, block: Block) -> Floats:
        """Count a block in, and return V for each of its rows."""
        self.slots += block.slots
        if block.events is not None:
            self._events = [Event.model_validate(plain(event)) for event in block.events]
            self.note_departure()
        self._unmeasured = {
            index: (absent, estimated) for index, absent, estimated in block.outside
        }
        if any(absent for absent, _ in self._unmeasured.values()):
            self.note_departure()
        if not block.rows:
            return np.zeros(0)
        self._diverged, self._stored = block.diverged, block.batteries
        self._outage_slots, self.brownouts = block.outage_slots, block.brownouts
        self._add_to_digest(block)
        self._add_rows(block)
        plants, states = view(block.numbers["plant"]), block.lists["state"]
        lyapunov = row_quadratics(self._forms, self._first_forms, plants, states)
        for group, samples in self._splitter.split(block, lyapunov):
            for each in self._groups[group]:
                each.add(samples)
        return lyapunov

    def _add_to_digest(self, block: Block) -> None:
        columns = [block.numbers[name] for name in ("z", "outcome", "battery")]
        states = block.lists["state"].values
        if self._scenario.has_periods:
            columns += [block.numbers["slot"], block.numbers["plant"]]
            self._digest.update(np.column_stack(columns).data)
            self._states_digest.update(states.data)
        else:
            by_slot = [each.reshape(block.slots, -1) for each in (*columns, states)]
            self._digest.update(np.hstack(by_slot).data)

    def _add_rows(self, block: Block) -> None:
        numbers, expected = block.numbers, np.empty(block.rows)
        z, plants = numbers["z"], view(numbers["plant"])
        parts = numbers["slot"], z, numbers["q"], block.collision_probability, expected
        expected_receptions(*map(view, parts))
        columns = numbers | {"z²": z**2, "expected": expected, "bytes": 1.0 * numbers["bytes"]}
        for name, sums in self.sums.items():
            sum_by_plant(view(sums), plants, view(columns[name]))
        peak_by_plant(view(self._drains), plants, view(-numbers["battery"]))
        peak_by_plant(view(self._price_ages), plants, view(numbers["price_age"]))
        cells = numbers["outcome"] * np.int64(len(self._plans)) + numbers["plant"]
        counts = np.bincount(cells, minlength=self.outcomes.size).reshape(self.outcomes.shape)
        self.outcomes = self.outcomes + counts
        if counts[[Outcome.FAULT, Outcome.LATE]].any():
            self.note_departure()
        if self.channels:
            self._add_channels(block)
        last = slice(None if self._scenario.has_periods else -len(self._plans), None)
        self.battery[numbers["plant"][last]] = numbers["battery"][last]

    def _add_channels(self, block: Block) -> None:
        plants, channels, outcomes = (
            block.numbers[each] for each in ("plant", "channel", "outcome")
        )
        cells = plants * np.int64(len(self.channels)) + np.searchsorted(self.channels, channels)
        for counts, rows in (
            (self.attempts_by_channel, outcomes != Outcome.SILENT),
            (self.received_by_channel, outcomes == Outcome.RECEIVED),
        ):
            counts += np.bincount(cells[rows], minlength=counts.size).reshape(counts.shape)

    def _by_channel(self, counts: Floats) -> dict[str, int]:
        return dict(zip(map(str, self.channels), counts.tolist(), strict=True))

    def note_departure(self) -> None:
        """Record that the run is not the one that was planned, so the plan assures nothing."""
        for _, judge in self._groups if self._is_as_planned else ():
            judge.note_departure()
        self._is_as_planned = False

    def note_other_loop(self, index: int) -> None:
        group, place = self._places[index]
        self._groups[group][1].note_other_loop(place)

    def faults_in_force(self) -> list[Event]:
        return [event for event in self._events if event.slot < self.slots <= event.end]

    def _faults_of(self, index: int) -> list[dict[str, Any]]:
        """Return the first events that struck a plant."""
        struck = (
            event.as_table()
            for event in self._events
            if event.slot < self.slots and index in self._targets(event.plant)
        )
        return list(islice(struck, _MOST_FAULTS))

    def loop_of(self, index: int) -> tuple[LoopTotals, int]:
        """Return the totals that a plant's loop is in, and its place there."""
        group, place = self._places[index]
        return self._groups[group][0], place

    def recent(self) -> list[Recent | None]:
        by_group = [totals.recent() for totals, _ in self._groups]
        return [by_group[group][place] for group, place in self._places]

    def joules(self, index: int) -> dict[str, float]:
        """Return a plant's ledger so far, which is empty if its energy has no physical unit."""
        if not (unit := self._units[index]):
            return {}
        return {use: unit * float(self.sums[name][index]) for use, name in _LEDGER.items()}

    def outage_seconds(self, index: int) -> float:
        slots = min(self._outage_slots[index], self.slots)
        return in_seconds(slots, self._scenario.run.slot_seconds)

    @property
    def attempts(self) -> Floats:
        return self.outcomes.sum(axis=0) - self.outcomes[Outcome.SILENT]

    @property
    def digest(self) -> str:
        digest = self._digest.copy()
        if self._scenario.has_periods:
            digest.update(self._states_digest.digest())
        return digest.hexdigest()

    @property
    def cost(self) -> float:
        return float(self.sums["z²"].sum()) / max(self.slots, 1)

    def plants(self) -> list[PlantSummary]:
        batches, attempts = [judge.batches() for _, judge in self._groups], self.attempts.tolist()
        return [
            self._plant(index, batches[group], attempts[index])
            for index, (group, _) in enumerate(self._places)
        ]

    def _plant(self, index: int, batches: dict[Series, Floats], attempts: int) -> PlantSummary:
        (group, place), keys = self._places[index], self._scenario.plants[index]
        (totals, judge), planned = self._groups[group], self._plans[index]
        counts, unit = self.outcomes[:, index].tolist(), self._units[index]
        means = {name: sums.item(index) / max(self.slots, 1) for name, sums in self.sums.items()}
        use = EnergyUse(means["spent"], float(self.battery[index]), self._outage_slots[index])
        reception, control = judge.of(place, batches, use, self._diverged[index])
        reception = reception if self.promises_rate[index] else None
        absent, is_estimated = self._unmeasured.get(index, (0, False))
        # The rows then hold no true state, so they show neither a kept limit nor a missed one.
        if not self._diverged[index]:
            if is_estimated:
                control = verdicts.unclear("estimated", None)
            elif absent > (0 if keys.max_error else _NEGLIGIBLE_ABSENCE * totals.received.slots):
                control = verdicts.unclear("absent", None)
        doubts, age = reception.doubts if reception else {}, float(self._price_ages[index])
        summary = PlantSummary(
            name=planned.name,
            policy=self.policies[index],
            required_rate=planned.required_rate,
            reception_rate=totals.received.mean(place) / totals.period,
            expected_reception_rate=means["expected"],
            mean_z=means["z"],
            attempts=attempts,
            received=counts[Outcome.RECEIVED],
            lost={cause.label: counts[cause] for cause in LOSSES},
            bytes_on_air=int(self.sums["bytes"][index]),
            mean_lyapunov=totals.lyapunov.mean(place),
            lyapunov_bound=planned.lyapunov_bound,
            energy_balance=means["harvest"] - means["spent"],
            min_battery=min(-float(self._drains[index]), keys.initial_charge),
            battery=use.battery,
            capacity=planned.capacity,
            max_price_age=age if np.isfinite(age) else None,
            diverged=self._diverged[index],
            reception=reception.verdict if reception else None,
            control=control.verdict,
            rms=totals.rms(place),
            planned_rms=planned.rms,
            max_rms=planned.max_rms,
            judged_on_v=planned.judged_on_v,
            critical_rate=judge.critical_rate(place),
            high_state_rate=judge.high_state_rate(place),
            doubts=verdicts.worst(Judgement("unclear", d) for d in (doubts, control.doubts)).doubts,
            joules=self.joules(index),
            stored_joules=unit and unit * self._stored[index],
            controller=self.controllers[index],
            input_rms=totals.inputs.rms(place),
            saturated_share=totals.inputs.saturated_share(place),
            peak=totals.trajectories.peak(place),
            longest_gap_seconds=totals.gaps.longest_gap_seconds(place),
            outage_seconds=self.outage_seconds(index),
            mean_age_seconds=totals.gaps.mean_age_seconds(place),
            lqg_cost=totals.trajectories.lqg_cost(place),
            mean_spending=means["spent"],
            max_error=keys.max_error or {},
            max_gap_seconds=keys.max_gap_seconds,
            max_outage_seconds=keys.max_outage_seconds,
            period_slots=totals.period,
            samples=totals.received.slots,
            delivery_ratio=totals.received.mean(place),
            required_ratio=planned.required_ratio,
            initial_joules=unit and unit * keys.initial_charge,
            brownouts=self.brownouts[index],
            attempts_by_channel=self._by_channel(self.attempts_by_channel[index]),
            received_by_channel=self._by_channel(self.received_by_channel[index]),
            outside=self.outside.get(index),
            absent_samples=absent,
            mains=keys.mains,
        )
        if summary.breaches:  # no chance or doubt excuses one, since it has happened
            summary = replace(summary, control="missed", doubts=doubts)
        if self._events and summary.verdict == "missed":
            summary = replace(summary, faults=self._faults_of(index))
        return summary
