"""A connection to the medium, as a node, the orchestrator or `racnet fault` makes it."""

import re
import struct
from contextlib import suppress
from ipaddress import ip_address
from socket import socket as plain_socket
from time import monotonic, sleep
from typing import NamedTuple, Self

import zmq

from ..errors import InputError, RunError, option
from .codec import BadFrame, Encoder, UnknownKind, decode
from .messages import Ended, Message, Ping, Pong, Stop
from .secret import server_keys

_RETRY_SECONDS, _GREETING_SECONDS = 0.2, 5
# A handshake also fails when a medium goes down in the middle of it.
_REFUSALS = 3
_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
# The signature and version 3.0. The peer answers with its own, and then names its mechanism.
_OPENING = b"\xff" + bytes(8) + b"\x7f\x03\x00"
_MECHANISM = slice(12, 32)


def split_address(address: str) -> tuple[str, int]:
    """Return the host and port of [tcp://]HOST[:PORT]. The port is 0 if none is given."""
    found = re.fullmatch(r"(?:tcp://)?([\w.*-]+)(?::(\d{1,5}|\*))?", address.strip(), re.ASCII)
    port = int(found[2]) if found and found[2] not in (None, "*") else 0
    if not found or port > 65535 or found[1].isdigit():
        raise InputError(f"{address!r} is no address; write HOST:PORT, as in 127.0.0.1:5555")
    name = found[1].lower().removesuffix(".")
    return {"*": "0.0.0.0", "localhost": "127.0.0.1"}.get(name, found[1]), port


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return False


class Link:
    """A DEALER socket that carries messages, answers pings, and never waits without a limit."""

    def __init__(
        self, address: str, secret: str, *, join_timeout: float, poll: float = 1.0
    ) -> None:
        host, port = split_address(address)
        if not port:
            raise InputError(f"{address!r} has no port; take it from the file `address` of the run")
        self.address = f"tcp://{host}:{port}"
        self._encode = Encoder()
        self._linger_ms = 500
        # The link has its own context, because closing a context sends what is still queued.
        self._context = zmq.Context()
        try:
            self._socket = self._connect(secret, host, port, monotonic() + join_timeout)
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self._socket.rcvtimeo = int(poll * 1000)
        self._socket.sndtimeo = 0

    def send(self, message: Message) -> None:
        try:
            self._socket.send(self._encode(message))
        except zmq.Again:
            return  # the queue fills only if the medium is gone, and then its silence ends the wait

    def receive(self) -> Message | None:
        """Return the next message, or None if none came within `poll` seconds."""
        try:
            message = decode(self._socket.recv())
        except zmq.Again:
            return None
        except UnknownKind:
            return Message()  # from a later release, so it only shows that the medium lives
        except BadFrame as error:
            raise RunError(f"the medium sent a frame that cannot be read: {error}") from None
        if type(message) is Ping:
            self.send(Pong())
        elif type(message) in (Stop, Ended):
            self._linger_ms = 0  # the medium reads nothing more from us
        return message

    def has_message(self) -> bool:
        return bool(self._socket.poll(0))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._context.destroy(linger=self._linger_ms)

    def _connect(self, secret: str, host: str, port: int, deadline: float) -> zmq.Socket[bytes]:
        target, encrypted, refusals = host, not is_loopback(host), 0
        while True:
            socket = self._context.socket(zmq.DEALER)
            if encrypted:
                socket.curve_serverkey = server_keys(secret)[0]
                socket.curve_publickey, socket.curve_secretkey = zmq.curve_keypair()
            if self._handshake(socket, f"tcp://{target}:{port}", deadline):
                return socket
            socket.close(linger=0)

            if (left := deadline - monotonic()) <= 0:
                raise RunError(f"nothing answers at {self.address}; is the run up?")
            if (greeting := _ask_greeting(host, port, min(left, _GREETING_SECONDS))) is None:
                refusals = 0  # a port forwarder accepts connections before the run is up
                sleep(_RETRY_SECONDS)
                continue
            # A medium that listens beyond loopback wants CURVE from its own host too.
            target, encrypted = greeting.ip, greeting.mechanism == b"CURVE"
            if greeting.mechanism not in (b"NULL", b"CURVE"):
                raise InputError(f"{self.address} is no racnet run; check the host and the port")
            if not (encrypted or is_loopback(target)):
                raise InputError(
                    f"{self.address} does not encrypt, and the secret is not sent in the clear; "
                    "give the run "
                    + option("--listen")
                    + " 0.0.0.0:PORT, or forward its port to 127.0.0.1 here"
                )
            if (refusals := refusals + 1) == _REFUSALS:
                raise InputError(
                    f"{self.address} did not accept the secret: it is wrong, or that is no racnet "
                    "run; give the run's own file with " + option("--secret-file")
                )

    def _handshake(self, socket: zmq.Socket[bytes], address: str, deadline: float) -> bool:
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | _HANDSHAKE_FAILED
        monitor = socket.get_monitor_socket(events)
        try:
            socket.connect(address)
            if not monitor.poll(max(0, int((deadline - monotonic()) * 1000))):
                return False
            # The event is parsed here, since zmq.utils.monitor would load asyncio into every node.
            return struct.unpack_from("=H", monitor.recv())[0] == zmq.EVENT_HANDSHAKE_SUCCEEDED
        finally:
            socket.disable_monitor()
            monitor.close(linger=0)


class _Greeting(NamedTuple):
    mechanism: bytes | None
    """NULL or CURVE, or None if the server does not speak ZeroMQ's protocol."""
    ip: str


def _ask_greeting(host: str, port: int, seconds: float) -> _Greeting | None:
    """Return the greeting (ZMTP, RFC 23) of whatever listens there, or None if nothing answers.

    ZeroMQ itself reports a disconnection both for a refused key and for a port forwarder with
    nothing behind it.
    """
    with suppress(OSError, UnicodeError), plain_socket() as connection:
        connection.settimeout(seconds)
        connection.connect((host, port))
        ip, answer = connection.getpeername()[0], b""
        connection.sendall(_OPENING)
        while len(answer) < _MECHANISM.stop and (more := connection.recv(64)):
            if not (answer := answer + more).startswith(_OPENING[:1]):
                return _Greeting(None, ip)
        if len(answer) >= _MECHANISM.stop:
            return _Greeting(answer[_MECHANISM].rstrip(b"\0"), ip)
    return None
