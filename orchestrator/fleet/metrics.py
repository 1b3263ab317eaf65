"""The Prometheus metrics of a live run. `docs/metrics.md` lists them."""

import errno
import socketserver
import sys
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
from prometheus_client import CollectorRegistry, MetricsHandler
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from ...analysis.results.loop_totals import Recent
from ...core.arrays import Floats
from ...core.errors import InputError, option
from ...core.gauges import DUAL_GAUGES, NU_ROW, OWN_PREFIX
from ...core.records import LOSSES, Block, Outcome
from ...core.scenario.events import KINDS
from ..experiment import Experiment
from ..recording.recorder import Recorder

MAX_PLANTS_WITH_ALL_PEERS = 32
ALL_PEERS = "(sum of prices)"

_BUCKETS = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0)
_DUALS = {
    "phi": ("dual_phi", "The dual variable of the plant's rate requirement."),
    "beta": ("dual_beta", "The price of energy, which mirrors the battery."),
    "price_age": ("dual_age_slots", "The age of the oldest price that the sensor holds."),
}


class _Histogram:
    def __init__(self) -> None:
        self._counts, self.seconds = np.zeros(len(_BUCKETS) + 1, np.int64), 0.0

    def add(self, seconds: Floats) -> None:
        self._counts += np.bincount(np.searchsorted(_BUCKETS, seconds), minlength=len(self._counts))
        self.seconds += float(seconds.sum())

    @property
    def buckets(self) -> list[tuple[str, float]]:
        bounds = [*map(str, _BUCKETS), "+Inf"]
        return list(zip(bounds, np.cumsum(self._counts).tolist(), strict=True))


class FleetMetrics(Collector):
    """Scrapes come from other threads. Hold `lock` while changing this or the recorder."""

    def __init__(self, experiment: Experiment, recorder: Recorder) -> None:
        self.lock = threading.Lock()
        self._experiment, self._recorder = experiment, recorder
        self._names = experiment.scenario.names
        self._gauges = recorder.recent.gauges
        self._nu_rows: dict[int, list[float]] = {}
        self._slot_times = _Histogram()
        self._answer_times = defaultdict(_Histogram, sensor=_Histogram(), controller=_Histogram())
        self._loop_totals = list(map(recorder.tally.loop_of, range(len(self._names))))
        window = max(totals.window for totals, _ in self._loop_totals)
        unit = "samples" if experiment.scenario.has_periods else "slots"
        self._lately = f"over about the last {window} {unit}"

    def add(self, block: Block, answer_seconds: Mapping[str, Sequence[float]]) -> None:
        plants, owners = len(self._names), block.numbers["plant"]
        if plants <= MAX_PLANTS_WITH_ALL_PEERS:
            lengths, values = block.lists[NU_ROW]
            rows = values.reshape(-1, plants).tolist()
            self._nu_rows.update(zip(owners[lengths > 0].tolist(), rows, strict=True))
        self._slot_times.add(block.durations)
        for role, seconds in answer_seconds.items():
            self._answer_times[role].add(np.array(seconds))

    def collect(self) -> list[Metric]:
        with self.lock:
            recent = self._recorder.tally.recent()
            return [
                *self._loops(recent),
                *self._states(recent),
                *self._gaps(),
                *self._duals(),
                *self._traffic(),
                self._joules(),
                *self._fleet(),
            ]

    def _loops(self, recent: list[Recent | None]) -> Iterator[Metric]:
        tally, plants = self._recorder.tally, self._experiment.plan.plants
        rates = [each and each.reception_rate for each in recent]
        means = [each and each.lyapunov for each in recent]
        required = np.where(tally.promises_rate, [p.required_rate for p in plants], np.nan)
        bounds = [plant.lyapunov_bound if plant.judged_on_v else np.nan for plant in plants]
        yield self._gauge(
            "reception_rate", f"Packets received for each slot, {self._lately}.", rates
        )
        yield self._gauge("required_rate", "The reception rate that the loop needs.", required)
        yield self._gauge(
            "period_slots", "The slots between samples.", [p.period_slots for p in plants]
        )
        yield self._gauge("lyapunov_mean", f"The mean of V, {self._lately}.", means)
        yield self._gauge("lyapunov_bound", "The bound on the mean of V.", bounds)
        yield self._gauge(
            "critical_rate",
            "The rate under which the loop is unstable.",
            [p.critical_rate for p in plants],
        )
        yield self._gauge("battery_level", "The battery's charge, in packets.", tally.battery)
        yield self._gauge(
            "battery_capacity", "The battery's capacity, in packets.", [p.capacity for p in plants]
        )

    def _states(self, recent: list[Recent | None]) -> Iterator[Metric]:
        plants = self._experiment.plan.plants
        measured = [each.rms if each else {} for each in recent]
        peaks = [totals.trajectories.peak(place) for totals, place in self._loop_totals]
        for name, meaning, by_plant in (
            ("rms", f"The RMS {self._lately}.", measured),
            ("planned_rms", "The plan's RMS at the target rate.", [p.rms for p in plants]),
            ("max_rms", "The limit on the RMS.", [p.max_rms for p in plants]),
            ("peak", "The greatest magnitude so far.", peaks),
        ):
            family = GaugeMetricFamily(f"racnet_state_{name}", meaning, labels=["plant", "state"])
            for plant, values in zip(self._names, by_plant, strict=True):
                for state, value in values.items():
                    if value is not None:
                        family.add_metric([plant, state], float(value))
            yield family

    def _gaps(self) -> Iterator[Metric]:
        loops = self._loop_totals
        longest = [totals.gaps.longest_gap_seconds(place) for totals, place in loops]
        ages = [totals.gaps.mean_age_seconds(place) for totals, place in loops]
        costs = [totals.trajectories.lqg_cost(place) for totals, place in loops]
        yield self._gauge("longest_gap_seconds", "The longest time without a packet.", longest)
        yield self._gauge("mean_age_seconds", "The mean age of information.", ages)
        yield self._gauge("lqg_cost", "The mean of xᵀQx + uᵀRu.", costs)
        outages = CounterMetricFamily(
            "racnet_outage_seconds", "Time without the energy for a packet.", labels=["plant"]
        )
        yield self._fill(outages, map(self._recorder.tally.outage_seconds, range(len(self._names))))
        brownouts = CounterMetricFamily(
            "racnet_brownouts", "Times that the sensor browned out.", labels=["plant"]
        )
        yield self._fill(brownouts, self._recorder.tally.brownouts)

    def _duals(self) -> Iterator[Metric]:
        absent = np.full(len(self._names), np.nan)
        for gauge, (name, meaning) in _DUALS.items():
            yield self._gauge(name, meaning, self._gauges.get(gauge, absent))

        nu = GaugeMetricFamily("racnet_dual_nu", "The sensor's prices.", labels=["plant", "peer"])
        for index, plant in enumerate(self._names):
            if index in self._nu_rows:
                prices = dict(zip(self._names, self._nu_rows[index], strict=True))
            else:
                prices = {ALL_PEERS: self._gauges.get("price", absent)[index]}
            if not np.isnan(own := self._gauges.get("nu", absent)[index]):
                prices[plant] = own
            for peer, value in prices.items():
                if not np.isnan(value):
                    nu.add_metric([plant, peer], value)
        yield nu

        own = GaugeMetricFamily(
            "racnet_policy_gauge", "A gauge that a policy declares.", labels=["plant", "name"]
        )
        for name in self._gauges.keys() - DUAL_GAUGES:
            self._fill(own, self._gauges[name], name.removeprefix(OWN_PREFIX))
        yield own

    def _traffic(self) -> Iterator[Metric]:
        tally = self._recorder.tally
        for name, meaning, values in (
            ("attempts", "Packets that the sensor tried to send.", tally.attempts),
            ("received", "Packets that closed the loop.", tally.outcomes[Outcome.RECEIVED]),
            ("bytes_on_air", "Bytes put on the air.", tally.sums["bytes"]),
        ):
            yield self._fill(
                CounterMetricFamily(f"racnet_{name}", meaning, labels=["plant"]), values
            )
        lost = CounterMetricFamily("racnet_lost", "Packets lost.", labels=["plant", "reason"])
        for cause in LOSSES:
            self._fill(lost, tally.outcomes[cause], cause.label)
        yield lost
        for name, counts in (
            ("attempts", tally.attempts_by_channel),
            ("received", tally.received_by_channel),
        ):
            family = CounterMetricFamily(
                f"racnet_channel_{name}",
                f"racnet_{name}_total by channel.",
                labels=["plant", "channel"],
            )
            for channel, column in zip(tally.channels, counts.T, strict=True):
                self._fill(family, column, str(channel))
            yield family

    def _joules(self) -> Metric:
        family = CounterMetricFamily("racnet_joules", "Energy, by use.", labels=["plant", "use"])
        for index, plant in enumerate(self._names):
            for use, joules in self._recorder.tally.joules(index).items():
                family.add_metric([plant, use], joules)
        return family

    def _fleet(self) -> Iterator[Metric]:
        up = GaugeMetricFamily(
            "racnet_node_up", "1 while the node is connected.", labels=["plant", "role"]
        )
        recorder, places = self._recorder, range(len(self._names))
        for role, unseen in (("sensor", 0), ("controller", 0), ("plant", None)):
            members = [recorder.members.get((role, index)) for index in places]
            self._fill(up, [member.up if member else unseen for member in members], role)
        yield up
        faults = GaugeMetricFamily("racnet_faults_active", "Faults in force.", labels=["kind"])
        kinds = Counter(event.kind for event in recorder.tally.faults_in_force())
        for kind in KINDS:
            faults.add_metric([kind], kinds[kind])
        yield faults
        yield CounterMetricFamily("racnet_slots", "Slots run.", recorder.tally.slots)
        yield CounterMetricFamily("racnet_overruns", "Slots begun a slot late.", recorder.overruns)
        yield CounterMetricFamily(
            "racnet_dropped_frames", "Damaged or unadmitted frames.", recorder.dropped_frames
        )
        yield HistogramMetricFamily(
            "racnet_slot_duration_seconds",
            "The time that a slot's work takes, without pacing.",
            buckets=self._slot_times.buckets,
            sum_value=self._slot_times.seconds,
        )
        answers = HistogramMetricFamily(
            "racnet_answer_seconds", "The time from a request to its answer.", labels=["role"]
        )
        for role, times in self._answer_times.items():
            answers.add_metric([role], times.buckets, times.seconds)
        yield answers

    def _gauge(self, name: str, meaning: str, values: Any) -> Metric:
        return self._fill(GaugeMetricFamily(f"racnet_{name}", meaning, labels=["plant"]), values)

    def _fill(
        self, family: GaugeMetricFamily | CounterMetricFamily, values: Any, *labels: str
    ) -> Metric:
        for plant, value in zip(self._names, values, strict=True):
            if value is not None and not np.isnan(value):
                family.add_metric([plant, *labels], float(value))
        return family


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # where it would let two runs share a port

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a scraper that hangs up is no error
            super().handle_error(request, client_address)


class Endpoint:
    """The HTTP server that Prometheus scrapes.

    prometheus_client has one, but it asks DNS for its own name and takes half a second to stop.
    """

    def __init__(self, host: str, port: int) -> None:
        """Bind the port, or a free one if that is taken."""
        self._registry = CollectorRegistry()
        handler = MetricsHandler.factory(self._registry)
        handler.timeout = 10
        self._server = _bind(host, port, handler)
        self._thread = threading.Thread(
            target=self._server.serve_forever, args=(0.05,), daemon=True
        )
        bound_host, bound_port = self._server.socket.getsockname()
        self.url = (
            f"http://{'127.0.0.1' if bound_host == '0.0.0.0' else bound_host}:{bound_port}/metrics"
        )

    def serve(self, metrics: Collector) -> None:
        self._registry.register(metrics)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._thread.is_alive():
            self._server.shutdown()
        self._server.server_close()


def _bind(host: str, port: int, handler: type) -> _Server:
    try:
        return _Server((host, port), handler)
    except OSError as error:
        if port and error.errno == errno.EADDRINUSE:
            return _bind(host, 0, handler)
        raise InputError(
            f"metrics cannot be served on {host}:{port}: {error.strerror}; "
            "check " + option("--metrics-host") + " and " + option("--metrics-port")
        ) from None
