"""Serves the status page, its JSON and the metrics. Looking is free; a change needs the token."""

import hmac
import json
import re
from http import HTTPStatus
from pathlib import Path

from monitor.config.daemon_settings import DaemonSettings
from monitor.framework.alarms.life_cycle import AlarmError
from monitor.outputs.status.board import Board
from monitor.outputs.store.database import StoreError, opened
from monitor.outputs.web import PageHandler, PageServer

LARGEST_BODY_BYTES = 4096
_PAGE = Path(__file__).with_name("page")
_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_ACTION = re.compile(r"/alarms/([0-9]{1,18})/(acknowledge|shelve|unshelve|reset)")


class StatusServer(PageServer):
    def __init__(self, settings: DaemonSettings, board: Board, folder: Path, token: str) -> None:
        self.board, self.folder, self.token = board, folder, token
        super().__init__(settings.address, settings.port, _Handler, "[daemon]", settings.host_names)


class _Handler(PageHandler):
    server: StatusServer

    def get(self, path: str) -> None:
        if path in _FILES:
            name, kind = _FILES[path]
            self.answer(HTTPStatus.OK, (_PAGE / name).read_bytes(), kind)
        elif path == "/status.json":
            self.answer(HTTPStatus.OK, json.dumps(self.server.board.status()).encode())
        elif path == "/metrics":
            from monitor.outputs.status.metrics import metrics_text

            self.answer(HTTPStatus.OK, metrics_text(self.server.board), "text/plain; version=0.0.4")
        else:
            self.refuse(HTTPStatus.NOT_FOUND, "There is no such page.")

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "0")
        if not re.fullmatch("[0-9]{1,9}", length) or int(length) > LARGEST_BODY_BYTES:
            self.refuse(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"Send at most {LARGEST_BODY_BYTES} bytes.")
            return
        body, given = self.rfile.read(int(length)), self.headers.get("Authorization", "")
        if self.foreign():
            self.refuse(HTTPStatus.FORBIDDEN, "Another site's page may not change anything.")
        elif not hmac.compare_digest(given.encode(), f"Bearer {self.server.token}".encode()):
            self.refuse(HTTPStatus.UNAUTHORIZED, "That needs the token, which `ridewatch status` prints.")
        elif match := _ACTION.fullmatch(self.path):
            self._act(int(match[1]), match[2], body)
        else:
            self.refuse(HTTPStatus.NOT_FOUND, "There is no such action.")

    def _act(self, number: int, action: str, body: bytes) -> None:
        try:
            keys = json.loads(body or b"{}")
            note, hours = str(keys.get("note", "")), float(keys.get("hours", 0))
        except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
            self.refuse(HTTPStatus.BAD_REQUEST, "Send a JSON object, with a note and hours if you like.")
            return
        try:
            with opened(self.server.folder) as store, store.transaction():
                who = f"the page at {self.client_address[0]}"
                alarms = store.describe(store.act([number], action, who, note, hours))
        except (AlarmError, StoreError) as error:
            self.refuse(HTTPStatus.CONFLICT, str(error))
        else:
            self.answer(HTTPStatus.OK, json.dumps({"alarms": alarms}).encode())
