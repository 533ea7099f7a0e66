"""The status page of a running daemon: its guards, and its use in a real browser."""

import socket
from contextlib import closing, suppress
from http.client import HTTPConnection
from urllib.parse import urlsplit

from selenium.common import StaleElementReferenceException

from tests.support.browser import open_browser
from tests.support.daemons import PATIENCE_S, eventually

NAME = "<img src=x onerror=alert(1)>"


def test_a_change_needs_the_token_and_the_page_s_own_origin(vehicle):
    vehicle.configure(daemon='host_names = ["Car101.depot.invalid"]')
    vehicle.start()
    vehicle.drive(40)
    shelve = f"/alarms/{vehicle.hear('alarm')['alarm']['alarm_id']}/shelve"
    own, token = urlsplit(vehicle.url), vehicle.out / "token"
    assert (own.hostname, token.stat().st_mode & 0o777) == ("127.0.0.1", 0o600)

    def ask(method="POST", path=shelve, body='{"hours": 1}', **headers):
        with closing(HTTPConnection(own.netloc, timeout=PATIENCE_S)) as connection:
            allowed = {"Authorization": f"Bearer {token.read_text().strip()}"}
            connection.request(method, path, body, allowed | headers)
            return connection.getresponse().status

    assert ask(Authorization="") == ask(Authorization="Bearer wrong\xe9") == 401
    assert ask(Origin="http://other.invalid") == ask(Origin="null") == ask(Host="other.invalid") == 403
    assert ask("GET", "/status.json", None, Host="other.invalid") == 403
    for name, status in {
        socket.gethostname(): 200,
        "car101.depot.invalid": 200,
        "other.invalid": 403,
    }.items():
        assert ask("GET", "/metrics", None, Host=f"{name}:{own.port}") == status
    assert ask("GET", "/token", None) == ask("GET", shelve, None) == 404
    assert ask(body="[") == ask(body="[]") == ask(body='{"hours": "long"}') == 400
    assert ask(body=None, **{"Content-Length": "99999"}) == 413
    assert ask(body='{"hours": NaN}') == ask(path="/alarms/99/shelve") == 409
    assert vehicle.alarms()[0]["state"] == "raised"
    assert ask(Origin=f"http://{own.netloc}") == 200
    assert vehicle.alarms()[0]["state"] == "shelved"


def test_an_operator_handles_an_alarm_in_a_browser(vehicle, tmp_path):
    with open_browser(tmp_path / "profile") as browser:

        def shows(text):
            return eventually(lambda: text in browser.find_element("tag name", "body").text)

        def acknowledged_by_a_click():
            with suppress(StaleElementReferenceException):  # The list is drawn anew when it changes.
                browser.find_element("css selector", ".alarm.alert button.acknowledge").click()
                return True

        vehicle.configure(name=NAME)
        vehicle.start()
        browser.get(vehicle.url)
        shows("waiting")
        shows("Nothing could be judged yet")
        vehicle.drive(40)
        for text in (NAME, "<b>Fast</b>", "counts <b>samples</b>", "wheel", "speed_m_s", "Since the start"):
            shows(text)
        assert not browser.find_elements("tag name", "img")
        assert browser.get_log("browser") == []

        eventually(acknowledged_by_a_click)
        shows("That needs the token")
        browser.get(f"{vehicle.url}#{(vehicle.out / 'token').read_text().strip()}")
        eventually(lambda: browser.current_url == vehicle.url)
        eventually(acknowledged_by_a_click)
        shows("acknowledged")
        assert vehicle.alarms()[0]["acknowledged"]
        vehicle.stop(kill=True)
        shows("does not answer")
