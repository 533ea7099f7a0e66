"""Real processes, which are killed."""

import os
import signal
import subprocess
import time
from contextlib import closing, contextmanager
from ipaddress import ip_address
from pathlib import Path

from monitor.fleet.store import FleetStore
from tests.support.cluster import Cluster, has_ended, replays_of
from tests.support.daemons import PATIENCE_S, eventually
from tests.support.running import COMMAND

START_S = 1_750_000_000


@contextmanager
def reprocessing(*arguments):
    command = [*COMMAND, "reprocess", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def held_replay(parent):
    """Stopped in the middle of its work."""
    pid = eventually(lambda: replays_of(parent))[0]
    os.kill(pid, signal.SIGSTOP)
    return pid


def test_a_killed_worker_is_listed_and_its_log_is_replayed_by_another(depot, tmp_path):
    import psutil

    for hour in range(2):
        depot.log(f"{hour}.csv", START_S + 3600 * hour)
    Path("car.toml").write_text('extends = "sedan"\nname = "car"\n')
    arguments = f"local://{tmp_path}/logs", "--config=car.toml", "--out=out", "--store=fleet.sqlite"
    with (
        closing(Cluster(tmp_path / "cluster", workers=2)) as cluster,
        reprocessing(*arguments, "--scheduler", cluster.address) as client,
    ):
        orphan = held_replay(cluster.workers[0])
        sockets = [
            s for p in (cluster.scheduler, *cluster.workers) for s in psutil.Process(p.pid).net_connections()
        ]
        time.sleep(0.2)  # A worker sends its events in batches.
        cluster.workers[0].kill()
        os.kill(orphan, signal.SIGCONT)
        told = client.communicate(timeout=PATIENCE_S)[0]
    assert all(ip_address(socket.laddr.ip).is_loopback for socket in sockets)
    assert client.returncode == 1 and told.count("was lost during its replay") == 1, told
    assert depot.states() == {"0.csv": "replayed", "1.csv": "replayed"} and has_ended(orphan)
    for hour in range(2):
        depot.assert_as_alone(f"{hour}.csv", f"out/{hour}", "car.toml")
    with closing(FleetStore("fleet.sqlite")) as store:
        assert sorted(store.query("SELECT round(unix_s) - ? FROM messages", START_S)) == [(2,), (3602,)]
    assert depot.reprocess(config="car.toml").exit_code == 0 and not depot.replayed


def test_the_work_goes_on_after_a_lost_replay_ctrl_c_and_a_kill(depot):
    depot.log("a.csv", 1000)
    depot.log("b.csv")
    arguments = "logs", "--config=sedan", "--out=out", "--workers=1"
    with reprocessing(*arguments) as batch:
        os.kill(held_replay(batch), signal.SIGKILL)
        assert any(line.startswith("[1/2] a.csv: 2 s") for line in batch.stdout)
        second = held_replay(batch)
        batch.send_signal(signal.SIGINT)
        told = batch.stdout.read()
        assert batch.wait() == 130 and has_ended(second)
    assert "ended by signal 9" in told and "Interrupted" in told and "Traceback" not in told
    assert depot.states() == {"a.csv": "replayed", "b.csv": "not yet replayed"}

    with reprocessing(*arguments) as batch:
        orphan = held_replay(batch)
    os.kill(orphan, signal.SIGCONT)
    eventually(lambda: has_ended(orphan))
    assert not Path("out/b").exists()
    assert depot.reprocess().exit_code == 0 and depot.replayed == ["b.csv"]
    assert not any(Path("out/.reprocess/work").iterdir())
