"""The one interface behind which logs and live sources look the same."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

from monitor.framework.records import AlarmEvent, Block


class Feed(Protocol):
    """Decoded samples on the one time base."""

    @property
    def channels(self) -> tuple[str, ...]:
        """Those of the wanted channels that this input has; the columns of every block."""

    def blocks(self) -> Iterator[Block]:
        """Blocks in time order, on a grid that has a hole only where all input was silent for a minute.

        A live feed yields an empty block when it has waited in vain, so that its reader never stalls.
        A damaged log yields all that is good, then raises InputError.
        """

    def events(self) -> Sequence[AlarmEvent]:
        """The alarms about the sources since the last call. A log has none; its faults are counted."""

    def progress(self) -> float | None:
        """The share that has been read, or None when there is no end."""

    def counters(self) -> Mapping[str, int]:
        """What was read, skipped, lost or corrupt, by names such as `bus.short_frames`."""

    def close(self) -> None: ...
