"""A run's verdicts in sentences: what was missed, what is unclear, and what would settle it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import inf

from ...core.protocol.setups import MATRICES
from ...core.scenario.names import in_classes, key_path
from ...core.wording import counted, listed, spell_number
from ..results.summary import Breach, PlantSummary, RunResult, by_strain
from ..results.verdicts import Doubt
from .faults import all_in_words
from .tables import COST
from .units import Units

_DOUBTS: dict[Doubt, str] = {
    "estimated": "it gave only its output, so its figures are those of a filter's estimate",
    "absent": "it was lost or late for some samples, and nothing is known of its state in those",
    "unstable": "it may be unstable",
    "lull": "the run ended before a stretch of the harvest that the battery cannot carry",
    "drain": "it spends more than it harvests, and lived off its first charge",
    "channel": "the run ended before the worst of the channel's trace",
    "fades": "this run was spared the rare, long fades by which the plan expects it to fail",
    "growth": "an RMS was still rising when the run ended",
    "unstated": "it has no limit to be judged by",
    "still": "its state never left 0",
    "short": "the run is too short to go by",
    "drift": "too few packets were due at large states to show that the loop is stable",
    "chance": "a run of this length could be on either side of a limit by chance",
    "borderline": "an RMS or a reception rate is within about 2% of its limit",
}
_REMEDIES: dict[Doubt, str] = {
    "estimated": "Let it answer with its state, if that can be had.",
    "absent": "Run it again without such gaps.",
    "fades": "No length of run would clear it: {at}.channel must be stronger, or fade faster.",
    "borderline": "A longer run is unlikely to settle it: raise policy.margin.",
    "unstated": "State {at}.max_rms.",
    "still": "Give it some noise, an initial_state or a disturbance.",
}
_BREACHES = {
    "max_error": "The error of {plant} ({state}) peaked at {figure}",
    "max_gap_seconds": "The longest gap between the packets of {plant} was {figure}",
    "max_outage_seconds": "The outages of {plant} took {figure}",
}
_LOSSES = {
    "collision": 'to collisions. Try fewer plants, or policy.name = "tdma".',
    "fading": "to a weak link. Try a stronger {at}.channel, or a nearer position.",
    "unsent": "before they went out. Try fewer plants, or a longer run.slot_seconds.",
}
# Independent losses leave a gap in which so many packets were due once in e³⁰ packets.
_DUE_IN_A_LONG_GAP = 30
_MOST_STRUCK = 3
_MANY_LOST = 0.2  # of the packets sent


def explain(summary: RunResult, *, so_far: bool = False) -> list[str]:
    """Return the verdicts in sentences, of which the first is the headline."""
    if not summary.slots:
        return ["No slot was run, so there is no verdict."]
    headline, run = _headline(summary.plants), _Account(summary)
    return [
        f"So far, {headline}" if so_far else headline[0].upper() + headline[1:],
        *run.misses(),
        *run.breaches(),
        *run.remedy(),
        *run.faults(),
        *run.doubts(),
        *silences(summary),
        *run.circumstances(),
    ]


def silences(summary: RunResult) -> list[str]:
    """Return the outages, and the gaps too long for chance, even if no limit forbids them."""
    run = _Account(summary)
    return [*run.outages(), *run.long_gaps()]


def cost_in_words(summary: RunResult) -> str:
    least = summary.optimal_cost
    against = f", or {summary.cost / least:.2f} times the optimum" if least else ""
    return f"The cost was {summary.cost:.4g}{against}. {COST}"


def _headline(plants: Sequence[PlantSummary]) -> str:
    counts = Counter(plant.verdict for plant in plants)
    missed, unclear = counts["missed"], counts["unclear"]

    def loops(count: int) -> str:
        if count == len(plants):
            return "every loop" if count > 1 else "the loop"
        return f"{count:,} of {len(plants):,} loops"

    if missed:
        also = f", and this run leaves {unclear:,} unclear" if unclear else ""
        return f"{loops(missed)} missed a requirement{also}."
    if unclear:
        also = ", and the others met their requirements" if counts["met"] else ""
        return f"this run leaves {loops(unclear)} unclear{also}."
    kept = ["enough packets arrived"] if all(plant.reception for plant in plants) else []
    kept += ["each RMS stayed within its limit"] if any(p.max_rms for p in plants) else []
    kept += ["mean V stayed within its bound"] if any(p.judged_on_v for p in plants) else []
    if any(p.max_error or {p.max_gap_seconds, p.max_outage_seconds} != {None} for p in plants):
        kept.append("no limit on a peak, a gap or an outage was passed")
    return f"every loop met its requirements{f': {listed(kept)}' if kept else ''}."


class _Account:
    """Each sentence names the plants that it concerns, and gives the figures of the worst."""

    def __init__(self, summary: RunResult) -> None:
        self._summary, self._plants, self._units = summary, summary.plants, Units.of_run(summary)
        self._names = [plant.name for plant in summary.plants]

    def _named(self, plants: Iterable[PlantSummary]) -> str:
        return in_classes([plant.name for plant in plants], self._names)

    def _at(self, plant: PlantSummary, among: Iterable[PlantSummary]) -> str:
        return key_path(plant.name, [each.name for each in among], self._names)

    def misses(self) -> Iterator[str]:
        if short := [plant for plant in self._plants if plant.reception == "missed"]:
            worst = min(short, key=lambda plant: plant.reception_rate / plant.required_rate)
            got, needs = map(self._units.rate, (worst.reception_rate, worst.required_rate))
            yield (
                f"Too few packets arrived for {self._named(short)}: {_one_of(worst, short)} "
                f"got {got}, and needs {needs}."
            )
        missed = [plant for plant in self._plants if plant.control == "missed"]
        if over := [plant for plant in missed if (plant.rms_ratio or 0) > 1]:
            worst = max(over, key=lambda plant: plant.rms_ratio or 0)
            state = worst.most_strained_state
            yield (
                f"An RMS was over its limit for {self._named(over)}: {_one_of(worst, over)} "
                f"had {worst.rms[state]:.4g} in {state}, and its max_rms is "
                f"{worst.max_rms[state]:.4g}."
            )
        if over := [plant for plant in missed if plant.judged_on_v and plant.over_bound]:
            worst = max(over, key=lambda plant: plant.strain)
            yield (
                f"Mean V was over its bound for {self._named(over)}: {_one_of(worst, over)} "
                f"had {worst.mean_lyapunov:.4g}, and its bound is {worst.lyapunov_bound:.4g}."
            )
        if lucky := [plant for plant in missed if not _shows_miss(plant)]:
            yield (
                f"Too few packets arrived at the large states of {self._named(lucky)} to keep the "
                "limit in the long run. The mean of this run is within it only by luck."
            )

    def breaches(self) -> Iterator[str]:
        for key, template in _BREACHES.items():
            if not (found := [(p, b) for p in self._plants for b in p.breaches if b.key == key]):
                continue
            plant, worst = max(found, key=lambda pair: (_excess(pair[1]), pair[1].measured))
            figure, limit = (
                f"{each:.4g}" if worst.state else self._units.seconds(each, 4)
                for each in (worst.measured, worst.limit)
            )
            what = template.format(plant=plant.name, state=worst.state, figure=figure)
            all_over = list({each.name: each for each, _ in found}.values())
            yield f"{what}, and its {key} is {limit}.{self._concerns(all_over)}"

    def _concerns(self, plants: Sequence[PlantSummary]) -> str:
        return f" This concerns {self._named(plants)}." if len(plants) > 1 else ""

    def remedy(self) -> Iterator[str]:
        """Say what to try for the worst miss, unless another sentence gives its likely cause."""
        missed = [plant for plant in self._plants if plant.verdict == "missed"]
        plant = missed[by_strain(missed)[0]] if missed else None
        if not plant or plant.faults or plant.outage_seconds or self._summary.nodes_lost:
            return
        cause, lost = max(plant.lost.items(), key=lambda pair: pair[1])
        if lost > _MANY_LOST * plant.attempts and cause in _LOSSES:
            how = _LOSSES[cause].format(at=self._at(plant, missed))
            yield f"{plant.name} lost {lost / plant.attempts:.0%} of its packets {how}"
        elif not (plant.lost["late"] or plant.saturated_share or plant.controller or plant.outside):
            yield "For more packets, try a higher policy.margin, or another policy.name."

    def faults(self) -> Iterator[str]:
        """Name the faults that struck the plants which missed, in a line for each set."""
        struck = defaultdict[str, list[PlantSummary]](list)
        for plant in self._plants:
            if plant.faults:
                struck[all_in_words(plant.faults, self._names, self._units)].append(plant)
        for faults, own in list(struck.items())[:_MOST_STRUCK]:
            yield f"Faults struck {self._named(own)}: {faults}."
        if others := [plant for own in list(struck.values())[_MOST_STRUCK:] for plant in own]:
            yield f"Other faults struck {self._named(others)}."

    def outages(self) -> Iterator[str]:
        if not (dark := [plant for plant in self._plants if plant.outage_seconds]):
            return
        worst = max(dark, key=lambda plant: plant.outage_seconds or 0)
        seconds, at = worst.outage_seconds or 0, self._at(worst, dark)
        percent = float(f"{100 * seconds / (self._summary.simulated_seconds or inf):.2g}")
        times = "once" if worst.brownouts == 1 else f"{worst.brownouts:,} times"
        browned = f" It browned out {times}." if worst.brownouts else ""
        more = "" if worst.faults else f" To avoid that, enlarge {at}.battery or {at}.harvest."
        yield (
            f"The sensor of {worst.name} lacked the energy for a packet for "
            f"{self._units.seconds(seconds)} in all, {percent:g}% of the run. Its longest gap "
            f"between packets was {self._gap(worst)}, and {_peak(worst)}."
            f"{browned}{more}{self._concerns(dark)}"
        )

    def long_gaps(self) -> Iterator[str]:
        """A price on energy can silence a sensor that is not empty, and only its gap tells."""

        def packets_due(plant: PlantSummary) -> float:
            return (plant.longest_gap_seconds or 0) / self._units.slot_seconds * plant.required_rate

        promised = [plant for plant in self._plants if plant.reception and not plant.outage_seconds]
        if silent := [plant for plant in promised if packets_due(plant) > _DUE_IN_A_LONG_GAP]:
            worst = max(silent, key=packets_due)
            yield (
                f"No packet of {worst.name} arrived for {self._gap(worst)}, in which "
                f"{packets_due(worst):,.0f} were due, and {_peak(worst)}.{self._concerns(silent)}"
            )

    def _gap(self, plant: PlantSummary) -> str:
        return self._units.seconds(plant.longest_gap_seconds or 0)

    def doubts(self) -> Iterator[str]:
        unclear = [plant for plant in self._plants if plant.verdict == "unclear"]
        for doubt, cause in _DOUBTS.items():
            if plants := [plant for plant in unclear if doubt in plant.known_doubts]:
                yield f"Unclear for {self._named(plants)}: {cause}. {self._settle(doubt, plants)}"

    def _settle(self, doubt: Doubt, plants: list[PlantSummary]) -> str:
        first, units = plants[0], self._units
        if doubt == "unstable":
            return (
                f"At its largest states {first.name} got {units.rate(first.high_state_rate or 0)}, "
                f"and its critical rate is {units.rate(first.critical_rate or 0)}. It needs "
                "clearly more, or a longer run to show that it gets it."
            )
        if doubt in _REMEDIES:
            return _REMEDIES[doubt].format(at=self._at(first, plants))
        # A run that clears this doubt and leaves another would settle nothing.
        timed = [plant.known_doubts.values() for plant in plants if plant.known_doubts[doubt]]
        if slots := max((each or 0 for own in timed for each in own), default=0):
            length = f"run.seconds = {slots * units.slot_seconds:.10g}"
            key = length if units.in_seconds else f"run.slots = {slots}"
            return f"A run of {units.slots(slots)} should settle it: set {key}."
        if first.doubts:
            return "No run of a practical length is likely to settle it."
        return "Run longer to tell."

    def circumstances(self) -> Iterator[str]:
        summary, plants = self._summary, self._plants
        if diverged := [plant for plant in plants if plant.diverged]:
            yield f"The state of {self._named(diverged)} diverged."
        if saturated := [plant for plant in plants if plant.saturated_share]:
            most = max(plant.saturated_share or 0 for plant in saturated)
            yield (
                f"An input of {self._named(saturated)} was at its limit, in "
                f"{_up_to(saturated)}{spell_number(100 * most, 2)}% of the slots."
            )
        if (lost := summary.nodes_lost) and summary.status != "failed":
            more = f", the first of {lost:,} such losses" if lost > 1 else ""
            yield f"Not the radio's doing: {summary.incidents[0]}{more}."
        if late := [plant for plant in plants if plant.lost["late"]]:
            yield f"Not the radio's doing: the nodes of {self._named(late)} missed deadlines."
        if absent := [plant for plant in plants if plant.absent_samples]:
            most = counted(max(plant.absent_samples for plant in absent), "sample")
            yield (
                f"Not the radio's doing: {self._named(absent)} gave no measurement for "
                f"{_up_to(absent)}{most}."
            )
        if own := [f"{p.name} ({p.outside})" for p in plants if p.outside not in (None, MATRICES)]:
            yield (
                f"Another process ran {listed(own)}. Required rates and planned figures are those "
                "of the scenario's model, which the saved scenario runs in its place."
            )
        if self._units.in_seconds:
            yield f"The run covered {self._units.slots(summary.slots)} of the plants' time."


def _shows_miss(plant: PlantSummary) -> bool:
    is_over = (plant.rms_ratio or 0) > 1 or (plant.judged_on_v and plant.over_bound)
    return is_over or plant.diverged or bool(plant.breaches)


def _excess(breach: Breach) -> float:
    return breach.measured / breach.limit if breach.limit else inf


def _peak(plant: PlantSummary) -> str:
    state = plant.most_strained_state
    return f"the error of {state} peaked at {plant.peak[state]:.3g}"


def _one_of(plant: PlantSummary, plants: Sequence[PlantSummary]) -> str:
    return plant.name if len(plants) > 1 else "it"


def _up_to(plants: Sequence[PlantSummary]) -> str:
    return "up to " if len(plants) > 1 else ""
