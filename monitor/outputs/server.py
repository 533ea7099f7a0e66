"""Serves the status page, its JSON and the metrics. Looking is free; a change needs the token."""

import errno
import hmac
import json
import logging
import re
import socket
import threading
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from ipaddress import ip_address
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import urlsplit

from firmware_bridge.errors import ConfigError
from monitor.alarms.life_cycle import AlarmError
from monitor.outputs.board import Board
from monitor.outputs.store import StoreError, opened

MOST_CLIENTS = 16
LARGEST_BODY_BYTES = 4096
_PAGE = Path(__file__).with_name("page")
_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_ACTION = re.compile(r"/alarms/([0-9]{1,18})/(acknowledge|shelve|unshelve|reset)")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

logger = logging.getLogger("ridewatch")


class StatusServer(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    block_on_close = False

    def __init__(self, address: str, port: int, board: Board, folder: Path, token: str) -> None:
        self.board, self.folder, self.token = board, folder, token
        self.address_family = socket.AF_INET6 if ":" in address else socket.AF_INET
        self._places = threading.Semaphore(MOST_CLIENTS)
        try:
            try:
                super().__init__((address, port), _Handler)
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
                logger.warning("Port %d is taken, so the status page uses another.", port)
                super().__init__((address, 0), _Handler)
        except OSError as error:
            raise ConfigError(
                f"[daemon] cannot listen on {address}, port {port}: {error.strerror}."
            ) from None
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"
        threading.Thread(target=self.serve_forever, args=[0.2], name="status page", daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        logger.debug("A request to the status page failed.", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: StatusServer
    timeout = 5

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if self._foreign():
            self._refuse(HTTPStatus.FORBIDDEN, "Open the page by its IP address or as localhost.")
        elif path in _FILES:
            name, kind = _FILES[path]
            self._send(HTTPStatus.OK, (_PAGE / name).read_bytes(), kind)
        elif path == "/status.json":
            self._send(HTTPStatus.OK, json.dumps(self.server.board.status()).encode())
        elif path == "/metrics":
            from monitor.outputs.metrics import metrics_text

            self._send(HTTPStatus.OK, metrics_text(self.server.board), "text/plain; version=0.0.4")
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "0")
        if not re.fullmatch("[0-9]{1,9}", length) or int(length) > LARGEST_BODY_BYTES:
            self._refuse(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"Send at most {LARGEST_BODY_BYTES} bytes.")
            return
        body, given = self.rfile.read(int(length)), self.headers.get("Authorization", "")
        if self._foreign():
            self._refuse(HTTPStatus.FORBIDDEN, "Another site's page may not change anything.")
        elif not hmac.compare_digest(given.encode(), f"Bearer {self.server.token}".encode()):
            self._refuse(HTTPStatus.UNAUTHORIZED, "That needs the token, which `ridewatch status` prints.")
        elif match := _ACTION.fullmatch(self.path):
            self._act(int(match[1]), match[2], body)
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such action.")

    def _act(self, number: int, action: str, body: bytes) -> None:
        try:
            keys = json.loads(body or b"{}")
            note, hours = str(keys.get("note", "")), float(keys.get("hours", 0))
        except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
            self._refuse(HTTPStatus.BAD_REQUEST, "Send a JSON object, with a note and hours if you like.")
            return
        try:
            with opened(self.server.folder) as store, store.transaction():
                who = f"the page at {self.client_address[0]}"
                alarms = store.describe(store.act([number], action, who, note, hours))
        except (AlarmError, StoreError) as error:
            self._refuse(HTTPStatus.CONFLICT, str(error))
        else:
            self._send(HTTPStatus.OK, json.dumps({"alarms": alarms}).encode())

    def _foreign(self) -> bool:
        """Any other host name may be a foreign site's, made to resolve to this machine."""
        host = self.headers.get("Host", "")
        if self.headers.get("Origin", f"http://{host}") == f"http://{host}":
            with suppress(ValueError):
                name = urlsplit(f"//{host}").hostname or ""
                return not (name == "localhost" or ip_address(name))
        return True

    def _refuse(self, status: HTTPStatus, sentence: str) -> None:
        self._send(status, json.dumps({"error": sentence}).encode())

    def _send(self, status: HTTPStatus, body: bytes, kind: str = "application/json") -> None:
        self.send_response(status)
        content = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | content).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """A line for each poll would drown the log."""
