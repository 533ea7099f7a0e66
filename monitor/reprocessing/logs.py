"""Finds the logs in a folder, and names their results."""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import NamedTuple

from firmware_bridge.errors import InputError
from monitor.registry import BUILT_IN
from monitor.reprocessing.folders import OWN_FOLDER, Entry, Folder, describe_fault, joined

INDEX_PAGE, INDEX_TABLE = "index.html", "index.csv"
_PACKED = r"(?:\.(?:gz|bz2|xz|zst|zip))*"
_OF_LOGS = (
    "asc|bin|blf|can|candump|csv|dat|db|log|lvm|mat|mcap|mdf|mf4|nmea|parquet|tdms|trc|tsv|txt|vbo|xlsx"
)
_ENDINGS = re.compile(rf"(?:\.(?:{_OF_LOGS}))*(?:\.[a-z][a-z0-9]{{0,7}})?{_PACKED}$", re.IGNORECASE)
_NO_LOG = re.compile(
    r"^(?:~\$.*|thumbs\.db|(?:readme|license|notes?|sha\d+sums|md5sums)(?:\.txt)?)$|~$"
    r"|\.(?:bak|bat|cfg|conf|crdownload|css|dbc|docx?|geojson|gif|html?|ini|ipynb|jpe?g|js|jsonl?|kml|lnk|lock|md"
    r"|md5|mp4|odt|part|pdf|png|pptx?|py|rst|sh|sha256|svg|tdms_index|tmp|toml|ya?ml|sqlite-(?:wal|shm))$",
    re.IGNORECASE,
)
"""A log's format is told from its content, so a file of any other name is tried."""
_OF_THE_DAEMON = ("state.sqlite", "state.reserve", "outbox.sqlite", "token")


class Log(NamedTuple):
    path: str
    name: str
    """Of the folder for its results."""
    size_bytes: int
    stamp: str


@dataclass
class Found:
    logs: list[Log] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    """By path: why it is taken for no log."""
    unreadable: dict[str, str] = field(default_factory=dict)
    """Likewise for folders, which may hold logs."""


class Selection(NamedTuple):
    include: Sequence[str] = ()
    exclude: Sequence[str] = ()
    own_files: Collection[str] = ()
    """The addresses of the manifest, the store and the files that configurations name."""


def without_endings(path: str) -> str:
    """`car.north.csv.gz` gives `car.north`."""
    folder, slash, name = path.rpartition("/")
    return folder + slash + (_ENDINGS.sub("", name, count=1) or name)


def matches(path: str, pattern: str) -> bool:
    """In any letter case. A pattern without a slash is also tried on each name in the path."""
    path, pattern = path.casefold(), pattern.casefold().rstrip("/")
    parts = path.split("/")
    tried = ["/".join(parts[: depth + 1]) for depth in range(len(parts))] + parts * ("/" not in pattern)
    return any(fnmatchcase(one, pattern) for one in tried)


def find_logs(folder: Folder, selection: Selection) -> Found:
    found, waiting, seen = Found(), [""], set[str]()
    links: list[str] = []  # They come last, so that none takes the place of the folder that it leads to.
    while waiting or links:
        here = (waiting or links).pop()
        if (real := folder.real_address(here)) in seen:
            found.skipped[f"{here}/"] = "a link to a folder that is read already"
            continue
        seen.add(real)
        try:
            entries = sorted(folder.entries(here))
        except NotADirectoryError:
            raise InputError(
                f"{folder.address} is no folder; `ridewatch replay` takes a single log."
            ) from None
        except OSError as error:
            if not here:
                raise InputError(describe_fault(error, folder.address)) from None
            found.unreadable[here] = describe_fault(error, here)
            continue
        names = {entry.name for entry in entries}
        if here and OWN_FOLDER in names:
            found.skipped[f"{here}/"] = "results of reprocess"
            continue
        results = _results_in(folder, here) if "alarms.jsonl" in names else set()
        files = []
        for entry in (entry for entry in entries if not entry.name.startswith(".")):
            path = joined(here, entry.name)
            if any(matches(path, pattern) for pattern in selection.exclude):
                found.skipped[path + "/" * (entry.kind == "folder")] = "--exclude"
            elif entry.kind == "folder":
                is_link = folder.real_address(path) != f"{real.rstrip('/')}/{entry.name}"
                (links if is_link else waiting).append(path)
            elif reason := _why_no_log(entry, joined(real, entry.name), results, selection):
                found.skipped[path] = reason
            else:
                files.append(entry)
        taken = [entry.name for entry in entries if entry.kind == "folder"] + [INDEX_PAGE, INDEX_TABLE] * (
            not here
        )
        for log in _named(here, files, taken):
            if not selection.include or any(matches(log.path, pattern) for pattern in selection.include):
                found.logs.append(log)
            else:
                found.skipped[log.path] = "--include"
    found.logs.sort()
    return found


def _why_no_log(entry: Entry, address: str, results: Collection[str], selection: Selection) -> str | None:
    if entry.name in results:
        return "results of ridewatch"
    if address in selection.own_files:
        return "the manifest, the store or part of a configuration"
    return "not a log, by its name" if _NO_LOG.search(entry.name) else "not a file" * (entry.kind == "other")


def _results_in(folder: Folder, here: str) -> set[str]:
    """Of a lone replay or of the daemon, whose recordings in the folders below are logs."""
    tables: Iterable[str] = BUILT_IN  # A run that has not ended has no summary.
    with suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads(folder.read(joined(here, "summary.json")))
        tables = summary["columns"]
    return {*(f"{name}.csv" for name in tables), *_OF_THE_DAEMON}


def _named(here: str, files: Sequence[Entry], taken: Sequence[str]) -> list[Log]:
    """Logs keep their endings where they would otherwise share a name."""
    short = {entry.name: without_endings(entry.name) for entry in files}
    whole = (name for name, stem in short.items() if stem != name)
    uses = Counter(name.casefold() for name in (*short.values(), *whole, *taken))
    names = {name: stem if uses[stem.casefold()] == 1 else name for name, stem in short.items()}
    return [
        Log(joined(here, one.name), joined(here, names[one.name]), one.size_bytes, one.stamp) for one in files
    ]
