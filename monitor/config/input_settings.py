"""The `[sources]`, `[channels]` and `[table]` tables of a configuration."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from firmware_bridge.suggest import unknown_name
from firmware_bridge.units import conversion, known_unit
from monitor.config.mounting import Mounting
from monitor.framework.section import FilePath, Name, Positive, Section

LONGEST_TIMEOUT_S = 10.0
MOST_SOURCES = 16
MOST_CHANNELS = 512
MOST_SERIAL_SIGNALS = 256
MOST_ADDED_SIGNALS = 16
FASTEST_BAUD = 12_000_000


def _one_or_more(names: Any) -> Any:
    return (names,) if isinstance(names, str) else names


def _time_unit(unit: str) -> str:
    conversion(unit, "s")
    return unit


class Source(Section):
    """A CAN bus or a serial port."""

    kind: Literal["can", "serial"]
    """Either "can" or "serial"."""
    interface: str = "socketcan"
    """CAN: python-can's name for the adapter, such as "socketcan", "pcan", "serial" or "virtual"."""
    channel: str | int = "can0"
    """CAN: the bus on that adapter, and its name in a candump log."""
    logged_as: str | int | None = None
    """CAN: the name or number of this bus in logs that hold several."""
    options: dict[str, str | int | float | bool] = Field(default_factory=dict)
    """CAN: further arguments for python-can, such as bitrate or fd."""
    dbc: FilePath | None = None
    """CAN: the DBC file that describes the messages."""
    j1939: bool | None = None
    """CAN: whether messages with 29-bit identifiers follow J1939. Unset: as the DBC says."""
    port: str | None = None
    """Serial: the device, best by its stable path under /dev/serial/by-id."""
    baud: Annotated[int, Field(gt=0, le=FASTEST_BAUD)] = 115200
    """Serial: bits a second."""
    protocol: Literal["frames", "lines", "xsens", "vectornav", "mip", "nmea"] = "frames"
    """Serial: ridewatch's checksummed "frames", "lines" of numbers as text, or a device's own protocol."""
    signals: Annotated[tuple[str, ...], Field(max_length=MOST_SERIAL_SIGNALS)] = ()
    """Serial: a name for each value of a frame or line, in order. A device's protocol names its own."""
    rate_hz: Positive | None = None
    """Serial: the rate of a device that sends no time, for replaying a capture of it."""
    time: Literal["stamp", "arrival", "signal"] | None = None
    """Where a sample's time comes from. Unset: time_signal if given, else the stamp, else arrival."""
    time_signal: str | None = None
    """The signal in each message that holds its time."""
    time_unit: Annotated[str, AfterValidator(_time_unit)] | None = None
    """The unit of time_signal. Unset: the DBC's, else seconds."""
    wrap_s: Positive | None = None
    """The period after which the time starts again at zero. 32-bit counters are recognised without it."""
    clock: Name | None = None
    """Sources that give the same name here are stamped by one clock. Unset: a clock of its own."""

    @property
    def timed_by(self) -> str:
        unstamped = self.kind == "serial" and self.protocol == "lines"
        return self.time or ("signal" if self.time_signal else "arrival" if unstamped else "stamp")

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        keys = {
            "can": ("dbc", "interface", "channel", "options", "logged_as", "j1939"),
            "serial": ("port", "signals", "baud", "protocol", "rate_hz"),
        }
        is_device = self.protocol not in ("frames", "lines")
        for key in ("dbc",) if self.kind == "can" else ("port",) if is_device else ("port", "signals"):
            if not getattr(self, key):
                raise ValueError(f"a {self.kind} source needs the key {key}")
        if is_device and (self.signals or self.time_signal):
            raise ValueError(
                f"the protocol {self.protocol} has its own signals and time; leave those keys out"
            )
        for key in keys["serial" if self.kind == "can" else "can"]:
            if getattr(self, key) != Source.model_fields[key].get_default(call_default_factory=True):
                raise ValueError(
                    f"a {self.kind} source has no key {key}; it takes {', '.join(keys[self.kind])}"
                )
        if len({name.casefold() for name in self.signals}) < len(self.signals):
            raise ValueError("signals has the same name twice")
        if (self.timed_by == "signal") != bool(self.time_signal):
            raise ValueError('time = "signal" and time_signal go together')
        if self.kind == "serial" and self.time_signal and self.time_signal not in self.signals:
            raise ValueError(f"time_signal: {unknown_name('signal', self.time_signal, self.signals)}")
        if self.timed_by == "stamp" and self.protocol == "lines":
            raise ValueError('text lines have no stamp; give time_signal, or time = "arrival"')
        if self.timed_by == "arrival" and self.clock:
            raise ValueError("a source that is timed by arrival has no clock to share")
        return self


class ChannelEntry(Section):
    """channel = sign x scale x (the sum of the signals, in SI) + offset"""

    signal: Annotated[
        tuple[str, ...], Field(max_length=MOST_ADDED_SIGNALS), BeforeValidator(_one_or_more)
    ] = ()
    """A column, SIGNAL or MESSAGE.SIGNAL, or a list of them to add up. Unset: the channel's own name."""
    sign_signal: Annotated[
        tuple[str, ...], Field(max_length=MOST_ADDED_SIGNALS), BeforeValidator(_one_or_more)
    ] = ()
    """For a signal that is sent as a magnitude: the signal that is 1 where it is negative. One for each."""
    source: Name | None = None
    """The source to look in, if several have such a signal."""
    unit: Annotated[str, AfterValidator(known_unit)] | None = None
    """The signals' unit, such as "km/h", "g" or "deg/s". Unset: what the DBC or table says, else SI."""
    sign: Literal[1, -1] = 1
    """-1 for a sensor that points against the axis (x forward, y left, z up)."""
    scale: float = 1.0
    """A further factor, such as 0.25 for the mean of four signals."""
    offset: float = 0.0
    """Added last, in the channel's SI unit."""
    gauge_factor: Positive | None = None
    """Takes a quarter bridge's reading, in mV/V unless unit says otherwise, to a strain."""
    timeout_s: Annotated[float, Field(gt=0, le=LONGEST_TIMEOUT_S)] | None = None
    """The longest gap that is bridged. Unset: 3.5 times the signal's recent period."""
    hold: bool | None = None
    """Repeat the last value, so that nothing waits for the next one. Unset: only for an NMEA position."""

    @model_validator(mode="after")
    def _each_signal_has_its_sign(self) -> Self:
        if self.sign_signal and len(self.sign_signal) != max(len(self.signal), 1):
            raise ValueError('sign_signal needs one name for each signal, or "" for one without a sign')
        return self


class TableSettings(Section):
    """How a log that is a table is read."""

    time_column: Annotated[str, Field(min_length=1)] | None = None
    """The column of a table that holds the time, if it is not named time, t or timestamp."""
    time_unit: Annotated[str, AfterValidator(_time_unit)] | None = None
    """The unit of its numbers. Unset: what the table says, else that of Unix time, else seconds."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Where day, month and year stand in a date that could be read in several ways."""
    rate_hz: Positive | None = None
    """The rows a second of a table that has no time. Unset: what its notes state."""
    distance_column: Annotated[str, Field(min_length=1)] | None = None
    """The column that a table without time is indexed by, if it is not named distance or chainage."""
    speed_m_s: Positive | None = None
    """The steady speed at which a table that is indexed by distance was measured, if it has no speed."""


class InputSettings(Section):
    """The part of a configuration that says where samples come from."""

    sources: dict[Name, Source] = Field(default_factory=dict, max_length=MOST_SOURCES)
    """Buses and ports, each under a name of your choice."""
    channels: dict[Name, ChannelEntry] = Field(default_factory=dict, max_length=MOST_CHANNELS)
    """How signals become channels. A channel with no entry takes the signal or column of its own name."""
    mountings: dict[Name, Mounting] = Field(default_factory=dict, max_length=MOST_CHANNELS)
    """How each sensor is turned, under a name of your choice."""
    table: TableSettings = TableSettings()

    @property
    def measures_vibration(self) -> bool:
        """Whether the channels change so fast that a straight line across a lost sample misleads."""
        return False

    @property
    def changes_gradually(self) -> bool:
        """Whether the channels change so slowly that a straight line joins their samples well enough."""
        return not self.measures_vibration

    @model_validator(mode="after")
    def _sources_exist(self) -> Self:
        named = {f"channels.{name}": entry.source for name, entry in self.channels.items()}
        named |= {f"mountings.{name}": mounting.source for name, mounting in self.mountings.items()}
        for key, source in named.items():
            if source and source not in self.sources:
                raise ValueError(f"{key}.source: {unknown_name('source', source, self.sources)}")
        return self
