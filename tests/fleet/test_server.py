from base64 import b64encode
from contextlib import closing
from http.client import HTTPConnection

import pytest
from typer.testing import CliRunner

from monitor.cli.main import app
from monitor.fleet.server import FleetServer, read_token
from monitor.fleet.store import FleetStore

TOKEN = "0123456789:abcdef"


@pytest.fixture
def store(tmp_path):
    FleetStore(str(tmp_path / "fleet.sqlite"), create=True).close()
    return str(tmp_path / "fleet.sqlite")


def get(server, path="/vehicles.csv", **headers):
    with closing(HTTPConnection(*server.server_address)) as connection:
        connection.request("GET", path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.getheader("WWW-Authenticate")


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "192.0.2.1"])
def test_beyond_loopback_it_does_not_even_bind_without_a_token(store, address, tmp_path, monkeypatch):
    def bind(self, *_):
        raise RuntimeError("it would listen")

    monkeypatch.setattr("monitor.outputs.web.PageServer.__init__", bind)
    command = ["fleet", "serve", "--store", store, "--address", address]
    assert "--token-file is required" in str(CliRunner().invoke(app, command).exception)
    for token, told in (
        ("", "must hold a token"),
        ("short\n", "must hold a token"),
        (TOKEN, "it would listen"),
    ):
        (tmp_path / "token").write_text(token)
        assert told in str(
            CliRunner().invoke(app, [*command, f"--token-file={tmp_path / 'token'}"]).exception
        )


def test_with_a_token_every_request_needs_it_and_a_proxy_may_pass_its_host_name(store, tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", encoding="utf-16")
    with closing(FleetServer("127.0.0.1", 0, store, 90, read_token(tmp_path / "token"))) as server:
        for wrong in ("", TOKEN, "Bearer ", f"Bearer {TOKEN}0", "Basic é", "Basic bWU6"):
            assert get(server, Authorization=wrong) == (401, 'Basic realm="ridewatch fleet"')
        assert get(server, "/")[0] == get(server, "/absent")[0] == 401
        for right in (f"Bearer {TOKEN}", f"Basic {b64encode(f'me:{TOKEN}'.encode()).decode()}"):
            assert get(server, Authorization=right, Host="fleet.example") == (200, None)
    with closing(FleetServer("127.0.0.1", 0, store, 90)) as server:
        assert (get(server)[0], get(server, Host="fleet.example")[0]) == (200, 403)
