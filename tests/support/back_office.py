"""Debian's Mosquitto and PostgreSQL on loopback, set up from the files in deploy/, and a link to cut."""

import json
import os
import secrets
import select
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

from monitor.telemetry.link import account_of
from monitor.telemetry.settings import UplinkSettings
from tests.support.daemons import PATIENCE_S, eventually
from tests.support.running import COMMAND

DEPLOY = Path(__file__).parents[2] / "deploy"
LOOPBACK = "127.0.0.1"
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
POSTGRES_BIN = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=Path("absent/initdb")).parent
COLLECTORS = ("collector@1", "collector@2")
UNLISTED_COLLECTOR = "collector@5"
"""It has a password, and no place in the access rules."""


def free_port():
    with socket.create_server((LOOPBACK, 0)) as probe:
        return probe.getsockname()[1]


def _run(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr


class _Server:
    """Neither runs as root, so its folder is not under pytest's, which only the owner may enter."""

    def __init__(self, user):
        self.folder, self.port, self.process = Path(tempfile.mkdtemp(prefix="ridewatch-")), free_port(), None
        self.ca_file = self.folder / "ca.crt"
        self._as = {"cwd": self.folder} | ({"user": user} if os.geteuid() == 0 else {})
        if "user" in self._as:
            shutil.chown(self.folder, user)
        shutil.copy(DEPLOY / "mosquitto" / "make-certificates", self.folder)
        _run("sh", "make-certificates", LOOPBACK, ".", **self._as)

    def _start(self, command, ready):
        with (self.folder / "log").open("w") as log:
            self.process = subprocess.Popen([*map(str, command)], stdout=log, stderr=log, **self._as)
        eventually(lambda: ready in self.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()

    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def close(self):
        self.kill()
        shutil.rmtree(self.folder)


class Broker(_Server):
    def __init__(self, vehicles):
        super().__init__("mosquitto")
        accounts = (*map(account_of, vehicles), *COLLECTORS, UNLISTED_COLLECTOR)
        self.passwords = {name: secrets.token_hex() for name in accounts}
        (self.folder / "passwords").write_text("".join(f"{a}:{p}\n" for a, p in self.passwords.items()))
        _run("mosquitto_passwd", "-U", self.folder / "passwords")
        shutil.copy(DEPLOY / "mosquitto" / "acl", self.folder)
        setup = (DEPLOY / "mosquitto" / "ridewatch.conf").read_text()
        setup = setup.replace("/etc/mosquitto/ridewatch", str(self.folder)).replace("8883", str(self.port))
        (self.folder / "mosquitto.conf").write_text(setup)
        self.start()

    def start(self):
        self._start([MOSQUITTO, "-c", "mosquitto.conf"], " running")

    def settings(self, account, **changes):
        path = self.folder / f"{list(self.passwords).index(account)}.password"
        path.write_text(self.passwords[account] + "\n")
        keys = {"broker": LOOPBACK, "port": self.port, "ca_file": self.ca_file, "password_file": path}
        return UplinkSettings(**keys | {"resend_s": 0.5} | changes)

    def table(self, vehicle, **changes):
        keys = self.settings(account_of(vehicle), **changes).model_dump(mode="json")
        return "[uplink]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())

    def collector(self, account, store, *more, **options):
        given = self.settings(account)
        keys = {"broker": LOOPBACK, "port": self.port, "account": account, "store": store}
        keys |= {"ca-file": self.ca_file, "password-file": given.password_file}
        flags = [f"--{key}={value}" for key, value in keys.items()]
        return subprocess.Popen([*COMMAND, "fleet", "collect", "--json", *flags, *more], **options)


class Postgres(_Server):
    def __init__(self):
        super().__init__("postgres")
        data, self._password = self.folder / "data", secrets.token_hex()
        _run(POSTGRES_BIN / "initdb", "--no-sync", "--auth=peer", "--locale=C", data, **self._as)
        setup = (DEPLOY / "postgresql" / "ridewatch.conf").read_text()
        with (data / "postgresql.conf").open("a") as file:
            file.write(setup.replace("/etc/postgresql/ridewatch", str(self.folder)))
        rules = data / "pg_hba.conf"
        rules.write_text((DEPLOY / "postgresql" / "pg_hba.conf").read_text() + rules.read_text())
        self.start()
        passwords = (
            f"ALTER ROLE ridewatch_{r} PASSWORD '{self._password}';" for r in ("collector", "reader")
        )
        self.psql((DEPLOY / "postgresql" / "setup.sql").read_text() + "".join(passwords), "postgres")

    def start(self):
        self._start([POSTGRES_BIN / "postgres", "-D", "data", "-p", self.port, "-k", self.folder], "is ready")

    def kill(self):
        """As a crash would: with no checkpoint. SIGKILL would leave its children and shared memory behind."""
        self.process.send_signal(3)
        self.process.wait()

    def psql(self, script, database="ridewatch"):
        where = "-h", self.folder, "-p", self.port, "-d", database
        _run(POSTGRES_BIN / "psql", "-X", "-v", "ON_ERROR_STOP=1", *where, input=script, **self._as)

    def empty(self):
        self.psql("DROP TABLE IF EXISTS ridewatch, messages, latest, vehicles, set_aside, runs")

    def url(self, role="collector", sslmode="verify-full"):
        place = f"{LOOPBACK}:{self.port}/ridewatch?sslmode={sslmode}&sslrootcert={self.ca_file}"
        return f"postgresql://ridewatch_{role}:{self._password}@{place}"


class Tunnel:
    """Relays a port. While it is `dark`, bytes vanish without a word, as on a radio link."""

    def __init__(self, port):
        self._target, self._listener = port, socket.create_server((LOOPBACK, 0))
        self.port, self.dark, self.bytes = self._listener.getsockname()[1], False, 0
        self._closed = False
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._closed = True

    def _accept(self):
        with self._listener:
            while not self._closed:
                if select.select([self._listener], [], [], 0.1)[0]:
                    threading.Thread(
                        target=self._relay, args=self._listener.accept()[:1], daemon=True
                    ).start()

    def _relay(self, near):
        with suppress(OSError), near, socket.create_connection((LOOPBACK, self._target), PATIENCE_S) as far:
            while not (self._closed or self.dark):
                for end in select.select([near, far], [], [], 0.05)[0]:
                    if not (data := end.recv(65536)):
                        return
                    self.bytes += len(data)
                    (far if end is near else near).sendall(data)
            while self.dark and not self._closed:
                time.sleep(0.05)
