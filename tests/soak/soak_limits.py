"""Input past a stated limit is refused at once, in one sentence that names the limit."""

import resource
import tempfile
from pathlib import Path

from tests.support.running import ridewatch
from tests.validation.row import Row

_LINE = '[sources.{}]\nkind = "serial"\nport = "absent"\nsignals = {}\n'
_BUS = '[sources.bus]\nkind = "can"\ninterface = "virtual"\ndbc = "huge.dbc"\n'


def _names(count):
    return [f"s{number}" for number in range(count)]


_CONFIGURATIONS = {
    "17 sources": ("".join(_LINE.format(name, [name]) for name in _names(17)), "16"),
    "513 channel entries": ("".join(f"[channels.{name}]\n" for name in _names(513)), "512"),
    "17 signals in a channel": (f"[channels.speed_m_s]\nsignal = {_names(17)}", "16"),
    "257 signals on a line": (_LINE.format("line", _names(257)), "256"),
    "12,000,001 baud": (_LINE.format("line", ["speed_m_s"]) + "baud = 12000001", "12000000"),
    "10,001 Hz": ("rate_hz = 10001", "10000"),
    "a clip of 601 s": ("[daemon]\nclip_before_s = 601", "600"),
    "a DBC of 100 MB": (_BUS, "8000000"),
}


def rows():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "huge.dbc").write_text('CM_ "filler";\n' * 7_200_000)
        (folder / "huge.csv").write_text("time_s," * 15_000_000)
        for case, (text, limit) in _CONFIGURATIONS.items():
            (folder / "car.toml").write_text(f'extends = "sedan"\n{text}\n')
            yield _refusal(case, limit, folder, "run", "--config=car.toml", "--seconds=1")
        yield _refusal("a line of 100 MB", "characters", folder, "replay", "huge.csv", "--config=sedan")


def _refusal(case, named, folder, *arguments):
    before_s = _children_s()
    done = ridewatch(*arguments, cwd=folder)
    spent_s = _children_s() - before_s
    lines = done.stderr.splitlines()
    if done.returncode != 1 or len(lines) != 1 or named not in lines[0].replace(",", ""):
        return Row(case, f"not refused as stated: {done.stderr[-200:]!r}", float("inf"), at_most=2)
    return Row(case, "processor time until refused, start-up included, s", spent_s, at_most=2)


def _children_s():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
