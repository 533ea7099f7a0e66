"""The state of each log in a batch."""

from dataclasses import dataclass, field
from enum import StrEnum

from monitor.reprocessing.dates import Date, Start, start_of
from monitor.reprocessing.logs import Log
from monitor.reprocessing.records import Record
from monitor.reprocessing.setups import Setup


class State(StrEnum):
    """The values are shown to the user."""

    FAILED = "failed"
    INCOMPLETE = "incomplete"
    WAITING = "not yet replayed"
    REPLAYED = "replayed"
    UP_TO_DATE = "up to date"


@dataclass
class Item:
    log: Log
    setup: Setup | None = None
    vehicle: str = ""
    given_start: Date | None = None
    state: State = State.WAITING
    record: Record | None = None
    """Only of results that this setup gave."""
    faults: list[str] = field(default_factory=list)
    """Each makes the command's exit code 1."""
    stored: bool = False

    def fail(self, fault: str) -> None:
        self.state = State.FAILED
        self.faults.append(fault)

    def start(self) -> Start | None:
        if not self.record:
            return None
        in_header = Date(*self.record.header_date) if self.record.header_date else None
        return start_of(self.record.digest.start_s, self.given_start, in_header, self.log.path)
