"""Serves the fleet's page and exports. It only reads."""

import hmac
import math
import threading
import time
from base64 import b64decode
from contextlib import closing, suppress
from http import HTTPStatus
from ipaddress import ip_address
from pathlib import Path

from firmware_bridge.errors import ConfigError
from firmware_bridge.text import read_text
from monitor.fleet.exports import EXPORTS
from monitor.fleet.page import render
from monitor.fleet.store import FleetStore, FleetStoreError
from monitor.fleet.survey import Survey, survey
from monitor.outputs.report.templates import content_policy
from monitor.outputs.web import PageHandler, PageServer

FRESH_S = 60.0
SHORTEST_TOKEN, LONGEST_TOKEN = 16, 1024
_MAKE_ONE = "(umask 077; openssl rand -hex 24 > token)"


def read_token(path: Path) -> str:
    token = read_text(path, 2 * LONGEST_TOKEN).strip()
    if not (SHORTEST_TOKEN <= len(token) <= LONGEST_TOKEN and token.isascii() and token.isprintable()):
        raise ConfigError(
            f"{path} must hold a token: one line of {SHORTEST_TOKEN} to {LONGEST_TOKEN:,} ASCII characters. "
            f"To make one: {_MAKE_ONE}"
        )
    return token


def _check_address(address: str, token: str | None) -> None:
    try:
        is_loopback = ip_address(address).is_loopback
    except ValueError:
        raise ConfigError(f"--address must be an IP address, not {address!r}.") from None
    if not (is_loopback or token):
        raise ConfigError(
            f"On {address} other machines could read the whole fleet's data, so --token-file is required. "
            f"To make a token: {_MAKE_ONE}"
        )


class FleetServer(PageServer):
    def __init__(self, address: str, port: int, location: str, days: float, token: str | None = None) -> None:
        _check_address(address, token)
        self._location, self._days, self.token = location, days, token
        self._lock, self._read_s = threading.Lock(), -math.inf
        self.current()
        super().__init__(address, port, _Handler, "The fleet's page")

    def current(self) -> tuple[Survey, str]:
        """The survey and its page, worked out at most once a minute however many ask."""
        with self._lock:
            if time.monotonic() - self._read_s > FRESH_S:
                with closing(FleetStore(self._location)) as store:
                    found = survey(store, time.time(), self._days)
                self._current, self._read_s = (found, render(found, list(EXPORTS))), time.monotonic()
            return self._current


class _Handler(PageHandler):
    server: FleetServer
    policy = f"{content_policy()}; frame-ancestors 'none'"
    timeout = 60

    def do_GET(self) -> None:
        if not self.server.token or hmac.compare_digest(self._given_token(), self.server.token.encode()):
            super().do_GET()
        else:
            self.refuse(HTTPStatus.UNAUTHORIZED, "Give the token as the password, or as a bearer token.")

    def _given_token(self) -> bytes:
        scheme, _, given = self.headers.get("Authorization", "").partition(" ")
        with suppress(ValueError):
            if scheme.lower() == "basic":  # A browser's, with any user name.
                return b64decode(given).partition(b":")[2]
        return given.strip().encode() if scheme.lower() == "bearer" else b""

    def foreign(self) -> bool:
        """No foreign site has the token, so with one any host name will do, such as a proxy's."""
        return not self.server.token and super().foreign()

    def send_response(self, code: int, message: str | None = None) -> None:
        super().send_response(code, message)
        if code == HTTPStatus.UNAUTHORIZED:
            self.send_header("WWW-Authenticate", 'Basic realm="ridewatch fleet"')

    def get(self, path: str) -> None:
        name = path.removeprefix("/")
        if name and name not in EXPORTS:
            self.refuse(HTTPStatus.NOT_FOUND, "There is no such page.")
            return
        try:
            found, page = self.server.current()
        except FleetStoreError as error:
            self.refuse(HTTPStatus.SERVICE_UNAVAILABLE, str(error))
            return
        kind = "text/csv" if name.endswith(".csv") else "application/geo+json" if name else "text/html"
        self.answer(HTTPStatus.OK, ("".join(EXPORTS[name](found)) if name else page).encode(), kind)
