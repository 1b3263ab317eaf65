"""The message pattern on bare pyzmq and msgpack: what lock-step costs with nothing else to do."""

import random
import time

import msgpack
import pattern
import zmq

pack, unpack = msgpack.Packer().pack, msgpack.unpackb
options = pattern.arguments()


def new_socket(kind: int) -> zmq.Socket:
    socket = zmq.Context.instance().socket(kind)
    socket.rcvtimeo = socket.sndtimeo = 1000 * pattern.TIMEOUT_SECONDS
    socket.linger = 1000
    return socket


def join(port: int) -> zmq.Socket:
    socket = new_socket(zmq.DEALER)
    socket.identity = f"{options.role[0]}{options.index}".encode()
    socket.connect(f"tcp://127.0.0.1:{port}")
    return socket


def sensor() -> None:
    link, actuator = join(options.port), new_socket(zmq.DEALER)
    link.send(pack(actuator.bind_to_random_port("tcp://127.0.0.1")))
    index, coin, payload = (
        options.index,
        random.Random(options.index),
        pattern.payload(options.plants),
    )
    while tick := unpack(link.recv()):
        slot, _, heard = tick
        for packet in heard:
            if packet[0] == index:
                unpack(actuator.recv())
        link.send(
            pack([index, slot, payload] if coin.random() < pattern.SEND_PROBABILITY else None)
        )


def controller() -> None:
    link = join(options.port)
    link.send(pack(None))
    actuator = join(unpack(link.recv()))
    while packet := unpack(link.recv()):
        actuator.send(pack([packet[1], 1.5]))


def medium() -> None:
    router = new_socket(zmq.ROUTER)
    router.router_mandatory = True
    port = router.bind_to_random_port("tcp://127.0.0.1")
    sensors, controllers = ([b"%s%d" % (r, i) for i in range(options.plants)] for r in (b"s", b"c"))
    with pattern.running(pattern.node_commands(options.plants, port)):
        hellos = dict(router.recv_multipart() for _ in sensors + controllers)
        for own_sensor, own_controller in zip(sensors, controllers, strict=True):
            router.send_multipart((own_controller, hellos[own_sensor]))

        heard, luck, warm_up, began = [], random.Random(-1), options.slots // 10, 0.0
        for slot in range(options.slots):
            if slot == warm_up:
                began = time.perf_counter()
            tick = pack([slot, 0.5, heard])
            for name in sensors:
                router.send_multipart((name, tick))
            sent = sorted(packet for _ in sensors if (packet := unpack(router.recv_multipart()[1])))
            heard = [packet for packet in sent if luck.random() < pattern.SURVIVAL_PROBABILITY]
            for packet in heard:
                router.send_multipart((controllers[packet[0]], pack(packet)))
        print((options.slots - warm_up) / (time.perf_counter() - began))
        for name in sensors + controllers:
            router.send_multipart((name, pack(None)))


{"medium": medium, "sensor": sensor, "controller": controller}[options.role]()
