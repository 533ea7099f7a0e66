"""Tells a log's format from its content, and opens it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, NoReturn, Protocol

from firmware_bridge.errors import InputError, RidewatchError
from firmware_bridge.logs import asc, blf, candump, python_can, trc
from firmware_bridge.logs.foreign import foreign_signature, foreign_text
from firmware_bridge.logs.lines import Batches
from firmware_bridge.logs.mdf import Mdf, is_mdf
from firmware_bridge.samples import Samples, Streams
from firmware_bridge.tables.columns import Table
from firmware_bridge.tables.matlab import open_matlab
from firmware_bridge.tables.parquet import open_parquet
from firmware_bridge.tables.tdms import open_tdms
from firmware_bridge.tables.text_table import TextTable
from firmware_bridge.tables.vbox import VboxTable, is_vbox
from firmware_bridge.tables.xlsx import open_xlsx
from firmware_bridge.tally import Tally
from firmware_bridge.text import TextFile, is_binary
from monitor.config.input_settings import InputSettings
from monitor.inputs.channel_map import Recipe
from monitor.inputs.logs.can_log import CanLog
from monitor.inputs.logs.capture_log import CaptureLog, protocols_in, sources_of
from monitor.inputs.logs.mdf_log import MdfLog
from monitor.inputs.logs.table_log import TableLog, hints_for

_TABLE_FILES = {
    b"PAR1": open_parquet,
    b"PK\x03\x04": open_xlsx,
    b"MATLAB 5.0 MAT": open_matlab,
    b"MATLAB 7.3 MAT": open_matlab,
    b"TDSm": open_tdms,
}
"""By their first bytes."""
_CAN_TEXTS = (
    (candump.is_candump, candump.read_candump),
    (candump.is_candump_screen, candump.read_candump_screen),
    (asc.is_asc, asc.read_asc),
    (trc.is_trc, trc.read_trc),
    (python_can.is_python_can_csv, python_can.read_python_can_csv),
)


class Log(Protocol):
    """What a log format provides."""

    recipes: dict[str, Recipe]
    streams: Streams
    wrap_s: float | None

    def samples(self) -> Iterator[Samples]:
        """In the file's order. Gives all that is good before it raises InputError."""


class OpenLog(NamedTuple):
    path: Path
    log: Log
    progress: Callable[[], float | None]
    close: Callable[[], None]


def open_format(path: Path, inputs: InputSettings, wanted: Mapping[str, str], tally: Tally) -> OpenLog:
    with ExitStack() as opened:
        opener = _Opener(path, inputs, wanted, tally, opened)
        log = opener.log()
        return OpenLog(path, log, opener.progress, opened.pop_all().close)


class _Opener:
    def __init__(
        self, path: Path, inputs: InputSettings, wanted: Mapping[str, str], tally: Tally, opened: ExitStack
    ) -> None:
        self._path, self._inputs, self._wanted, self._tally, self._opened = (
            path,
            inputs,
            wanted,
            tally,
            opened,
        )
        self._file = TextFile(path)
        opened.callback(self._file.close)
        self.progress: Callable[[], float | None] = self._file.progress

    def log(self) -> Log:
        file, head = self._file, self._file.raw_head()
        open_tables = next((own for magic, own in _TABLE_FILES.items() if head.startswith(magic)), None)
        if file.is_gzipped and (open_tables or is_mdf(head)):
            raise InputError(
                f"{self._path} is a gzipped binary file that cannot be read so; unpack it first."
            )
        if open_tables:
            return self._tables(open_tables(self._path, hints_for(self._inputs, self._wanted)))
        if is_mdf(head):
            return self._mdf(Mdf(self._path, head, self._tally))
        if blf.is_blf(head):
            return self._frames([blf.read_blf(file, self._tally)])
        if python_can.is_python_can_database(self._path, head):
            return self._frames([python_can.read_through_python_can(file, self._tally)])
        protocols = protocols_in(head)
        if sources := sources_of(protocols, self._inputs):
            return CaptureLog(file, sources, self._inputs, self._wanted, self._tally)
        if kind := foreign_signature(head):
            raise InputError(f"{self._path} {kind}.")
        return self._text([*protocols.with_signals, *protocols.without_signals])

    def _text(self, protocols: Sequence[str]) -> Log:
        file, head = self._file, self._file.raw_head().decode("utf-8", "replace")
        try:
            head = file.head()
            if read := next((read for is_format, read in _CAN_TEXTS if is_format(head)), None):
                lanes = [read(file, self._tally)]
            else:
                table = (
                    VboxTable(file)
                    if is_vbox(head)
                    else TextTable(file, hints_for(self._inputs, self._wanted))
                )
                log = self._tables([table])
                if log.recipes or not (protocols or foreign_text(head)):
                    return log
                raise InputError(f"{self._path} has none of the channels in use.")
        except RidewatchError as error:
            if not python_can.has_python_can_plug_in(self._path):
                self._refuse(head, protocols, error)
            lanes = [python_can.read_through_python_can(file, self._tally)]
        return self._frames(lanes)

    def _refuse(self, head: str, protocols: Sequence[str], as_a_table: RidewatchError) -> NoReturn:
        """For what it is, if that is not a table."""
        if protocols:
            kind = f'is a serial capture; configure a source with protocol = "{protocols[0]}"'
        elif is_binary(head):
            kind = "is a binary file, not text, of a format that is not known; export it as CSV"
            if serial := [own.protocol for own in self._inputs.sources.values() if own.kind == "serial"]:
                kind += f". If it is a capture of {' or '.join(serial)}, the baud rate was wrong"
        elif not (kind := foreign_text(head) or ""):
            raise as_a_table
        raise InputError(f"{self._path} {kind}.") from None

    def _tables(self, tables: Sequence[Table]) -> TableLog:
        for table in tables:
            self._opened.callback(table.close)
        log = TableLog(tables, self._inputs, self._wanted, self._tally)
        self.progress = log.progress
        return log

    def _frames(self, lanes: Sequence[Batches]) -> CanLog:
        return CanLog(self._path, lanes, self._inputs, self._wanted, self._tally)

    def _mdf(self, file: Mdf) -> Log:
        self._opened.callback(file.close)
        self.progress = file.progress
        if not (file.frame_groups and self._inputs.sources):
            channels = MdfLog(file, self._inputs, self._wanted, self._tally)
            if channels.recipes or not file.frame_groups:
                return channels
        return self._frames([file.frames(group) for group in file.frame_groups])
