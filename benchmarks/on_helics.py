"""The message pattern on HELICS, with a federate and a core in each process.

Slot k is three instants: the medium acts at 3k + 1, controllers at 3k + 2 and sensors at 3k + 3.
Silence needs no message. Global timing, value interfaces and single-threaded federates are the
settings with which HELICS ran this pattern fastest.
"""

import random
import signal
import socket
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import helics as h
import msgpack
import pattern
from helics.bin import BIN_DIR

options = pattern.arguments()
LOCAL = "--local --local_interface=127.0.0.1 --loglevel=error --timing=global --timeout=120s"
LONGEST_RUN = 5 * pattern.TIMEOUT_SECONDS


class Federate:
    def __init__(self, name: str, offset: int) -> None:
        info = h.helicsCreateFederateInfo()
        h.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
        broker = f"--broker_address=127.0.0.1 --brokerport={options.port}"
        h.helicsFederateInfoSetCoreInitString(info, f"--federates=1 {LOCAL} {broker}")
        h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_PERIOD, 3)
        h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_OFFSET, offset)
        for flag in ("UNINTERRUPTIBLE", "SINGLE_THREAD_FEDERATE", "TERMINATE_ON_ERROR"):
            h.helicsFederateInfoSetFlagOption(info, getattr(h, f"HELICS_FLAG_{flag}"), True)
        self._federate = h.helicsCreateCombinationFederate(name, info)

    def writer(self, topic: str) -> Callable[[Any], None]:
        out = h.helicsFederateRegisterGlobalPublication(
            self._federate, topic, h.HELICS_DATA_TYPE_RAW
        )
        return lambda value: h.helicsPublicationPublishBytes(out, msgpack.packb(value))

    def reader(self, topic: str) -> Callable[[], Any]:
        source = h.helicsFederateRegisterSubscription(self._federate, topic)
        return lambda: (
            h.helicsInputIsUpdated(source) and msgpack.unpackb(h.helicsInputGetBytes(source))
        )

    def slots(self, first_instant: int) -> Iterator[int]:
        h.helicsFederateEnterExecutingMode(self._federate)
        for slot in range(options.slots):
            h.helicsFederateRequestTime(self._federate, 3 * slot + first_instant)
            yield slot
        h.helicsFederateDisconnect(self._federate)


def sensor() -> None:
    index, coin, payload = (
        options.index,
        random.Random(options.index),
        pattern.payload(options.plants),
    )
    federate = Federate(f"sensor{index}", 0)
    tick, command = federate.reader("tick"), federate.reader(f"command{index}")
    transmit = federate.writer(f"packet{index}")
    for slot in federate.slots(3):
        if any(packet[0] == index for packet in tick()[2]):
            command()
        if coin.random() < pattern.SEND_PROBABILITY:
            transmit([index, slot, payload])


def controller() -> None:
    federate = Federate(f"controller{options.index}", 2)
    delivery = federate.reader(f"delivery{options.index}")
    command = federate.writer(f"command{options.index}")
    for _ in federate.slots(2):
        if packet := delivery():
            command([packet[1], 1.5])


def medium() -> None:
    options.port = free_ports(4 * options.plants + 20)
    broker = [
        str(Path(BIN_DIR, "helics_broker")),
        *LOCAL.split(),
        *("--coretype=zmq", f"--federates={2 * options.plants + 1}", "--terminate_on_error"),
        *(f"--port={options.port}", f"--portstart={options.port + 10}"),
        f"--maxcosimduration={LONGEST_RUN}s",
    ]
    with pattern.running([broker, *pattern.node_commands(options.plants, options.port)]):
        federate, luck, times = Federate("medium", 1), random.Random(-1), []
        tick = federate.writer("tick")
        packets = [federate.reader(f"packet{index}") for index in range(options.plants)]
        deliveries = [federate.writer(f"delivery{index}") for index in range(options.plants)]
        for slot in federate.slots(1):
            times.append(time.perf_counter())
            sent = [packet for read in packets if (packet := read())]
            heard = [packet for packet in sent if luck.random() < pattern.SURVIVAL_PROBABILITY]
            for packet in heard:
                deliveries[packet[0]](packet)
            tick([slot, 0.5, heard])
        steady = times[len(times) // 10 :]
        print((len(steady) - 1) / (steady[-1] - steady[0]))


def free_ports(count: int) -> int:
    """The first of a run of free ports, since HELICS numbers its cores upward."""
    for first in random.sample(range(20_000, 30_000), 20):
        try:
            for port in range(first, first + count):
                socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return first
    raise RuntimeError("found no free ports")


signal.alarm(LONGEST_RUN)  # a federate can get stuck inside the library
{"medium": medium, "sensor": sensor, "controller": controller}[options.role]()
