"""The HTTP server that Prometheus scrapes.

prometheus_client has one, but it asks DNS for its own name and takes half a second to stop.
"""

import errno
import socketserver
import sys
import threading
from typing import Any, Self

from prometheus_client import CollectorRegistry, MetricsHandler
from prometheus_client.registry import Collector

from ...core.errors import InputError, option


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # where it would let two runs share a port

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a scraper that hangs up is its own affair
            super().handle_error(request, client_address)


class Endpoint:
    def __init__(self, host: str, port: int) -> None:
        """Binds the port, or a free one if that is taken."""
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
