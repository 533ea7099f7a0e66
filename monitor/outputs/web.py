"""What our small web servers share: few clients, no foreign sites, and strict headers."""

import errno
import json
import logging
import socket
import threading
from collections.abc import Iterable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from ipaddress import ip_address
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import urlsplit

from firmware_bridge.errors import ConfigError

MOST_CLIENTS = 16
_HEADERS = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}

logger = logging.getLogger("ridewatch")


class PageServer(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    block_on_close = False

    def __init__(
        self, address: str, port: int, handler: type["PageHandler"], who: str, host_names: Iterable[str] = ()
    ) -> None:
        self.host_names = {name.lower() for name in ("localhost", socket.gethostname(), *host_names)}
        self.address_family = socket.AF_INET6 if ":" in address else socket.AF_INET
        self._client_slots = threading.Semaphore(MOST_CLIENTS)
        try:
            try:
                super().__init__((address, port), handler)
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
                logger.warning("Port %d is taken, so the page uses another.", port)
                super().__init__((address, 0), handler)
        except OSError as error:
            raise ConfigError(f"{who} cannot listen on {address}, port {port}: {error.strerror}.") from None
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"
        threading.Thread(target=self.serve_forever, args=[0.2], name="page", daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._client_slots.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        finally:
            self._client_slots.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        logger.debug("A request for a page failed.", exc_info=True)


class PageHandler(BaseHTTPRequestHandler):
    server: PageServer
    policy = "default-src 'self'; img-src data:; frame-ancestors 'none'"
    timeout = 5

    def do_GET(self) -> None:
        if self.foreign():
            self.refuse(
                HTTPStatus.FORBIDDEN, "Open the page by its IP address, as localhost or by this host's name."
            )
        else:
            self.get(self.path.partition("?")[0])

    def get(self, path: str) -> None:
        raise NotImplementedError

    def foreign(self) -> bool:
        """An unknown host name may be a foreign site's, made to resolve to this machine (DNS rebinding)."""
        host = self.headers.get("Host", "")
        if self.headers.get("Origin", f"http://{host}") == f"http://{host}":
            with suppress(ValueError):
                name = urlsplit(f"//{host}").hostname or ""
                return not (name in self.server.host_names or ip_address(name))
        return True

    def refuse(self, status: HTTPStatus, sentence: str) -> None:
        self.answer(status, json.dumps({"error": sentence}).encode())

    def answer(self, status: HTTPStatus, body: bytes, kind: str = "application/json") -> None:
        self.send_response(status)
        content = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | content | {"Content-Security-Policy": self.policy}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """A line for each poll would drown the log."""
