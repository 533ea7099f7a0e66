"""Serves the fleet's page and exports. It only reads."""

import math
import threading
import time
from contextlib import closing
from http import HTTPStatus

from monitor.fleet.exports import EXPORTS
from monitor.fleet.page import render
from monitor.fleet.store import FleetStore, FleetStoreError
from monitor.fleet.survey import Survey, survey
from monitor.outputs.report.templates import content_policy
from monitor.outputs.web import PageHandler, PageServer

FRESH_S = 60.0


class FleetServer(PageServer):
    def __init__(self, address: str, port: int, location: str, days: float) -> None:
        self._location, self._days = location, days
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
