"""The one interface that every monitor has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, wraps
from inspect import isfunction
from typing import Any, ClassVar, Generic, TypeVar
from weakref import WeakSet

from firmware_bridge.core.filter import HOLDER, Filter
from monitor.framework.bundle import Bundle
from monitor.framework.line import Line
from monitor.framework.records import Block, Channel, Column, Diagram, Fact, Output, Plot, Table
from monitor.framework.section import Section

SheetT = TypeVar("SheetT", bound=Section)
SettingsT = TypeVar("SettingsT", bound=Section)

_MAKE_FILTERS = ("__init__", "start", "recall", "hear", "step")
"""The methods in which a monitor may make the filters that it runs."""


@dataclass(frozen=True)
class Setup(Generic[SheetT, SettingsT]):
    """The parts of the configuration that a monitor may read."""

    sheet: SheetT
    settings: SettingsT
    line: Line
    rate_hz: float


@dataclass(frozen=True)
class Observation:
    """Whether a quantity can be told from the channels at hand, and why or within what limits."""

    quantity: str
    observable: bool
    note: str = ""


class Monitor(ABC, Generic[SheetT, SettingsT]):
    """An estimator with its alarms.

    The supervisor calls `needs`, then `design` unless its result is cached, `start` once, `step` for each
    block, and `flush` at the end. Results must not depend on how the samples were cut into blocks, and
    memory must not grow with the run.
    """

    name: ClassVar[str]
    purpose: ClassVar[str]
    """A few words for `check` and the report."""
    sheet_type: ClassVar[type[Section] | tuple[type[Section], ...]] = Section
    settings_type: ClassVar[type[Section]] = Section
    """The keys of `[monitors.NAME]`."""
    depends_on: ClassVar[tuple[str, ...]] = ()
    """Monitors that run first, and may mask channels or add some."""
    adds_channels: ClassVar[tuple[str, ...]] = ()
    """Channels that `step` appends to its block for later monitors."""

    def __init_subclass__(cls, **options: Any) -> None:
        """Each core filter that one of its methods makes is entered as the monitor's, for `restarts`."""
        super().__init_subclass__(**options)

        def holding(method: Callable[..., Any]) -> Callable[..., Any]:
            @wraps(method)
            def call(self: Monitor[Any, Any], *arguments: Any, **keywords: Any) -> Any:
                outer = HOLDER.set(self.__filters)
                try:
                    return method(self, *arguments, **keywords)
                finally:
                    HOLDER.reset(outer)

            return call

        # One that it inherits from a monitor is wrapped already, and one from a mix-in is not.
        for name in _MAKE_FILTERS:
            owner = next(base for base in cls.__mro__ if name in vars(base))
            if (owner is cls or not issubclass(owner, Monitor)) and isfunction(method := vars(owner)[name]):
                setattr(cls, name, holding(method))

    def __init__(self, setup: Setup[SheetT, SettingsT]) -> None:
        self.sheet = setup.sheet
        self.settings = setup.settings
        self.line = setup.line
        self.rate_hz = setup.rate_hz

    @abstractmethod
    def needs(self) -> Sequence[Channel]:
        """The measured channels that it reads."""

    @abstractmethod
    def columns(self) -> Sequence[Column]:
        """Its outputs. The first is the axis: `time_s` or `distance_m`."""

    def plots(self) -> Sequence[Plot]:
        return ()

    def diagram(self) -> Diagram | None:
        """The state of the vehicle's parts now, drawn above the plots."""
        return None

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        """What it can tell from those of its channels that are present."""
        return ()

    def design(self, channels: tuple[str, ...]) -> Bundle:
        """Matrices and gains: a pure function of the sheet, the settings, the rate and `channels`."""
        return {}

    @abstractmethod
    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        """Sets the filters up in their initial state."""

    @abstractmethod
    def step(self, block: Block) -> Output:
        """Takes one sample or more. Live blocks hold only a few, so the cost of a call matters."""

    def samples_until_due(self) -> float:
        """How many samples it needs before a `step` has more to do than keep them. Asked after each step.

        Live, samples are gathered until some monitor is due. One that only works on what it hears gives inf.
        """
        return 1

    def hear(self, shared: Sequence[object]) -> None:
        """Keeps what a monitor in `depends_on` has shared, for the `step` or `flush` that follows."""

    def flush(self) -> Output:
        """Gives what the lag still holds when the input ends."""
        return Output()

    def summary(self) -> Mapping[str, Fact]:
        """A few figures about the run so far, for the terminal, the report and summary.json."""
        return {}

    def tables(self) -> Mapping[str, Table]:
        """Tables about the run so far, by name. At its end each is written as MONITOR_NAME.csv."""
        return {}

    def learned(self) -> Bundle:
        """What is worth keeping over a restart, as arrays and numbers. Asked for every few seconds."""
        return {}

    def recall(self, learned: Mapping[str, Any]) -> None:
        """Takes back, between `start` and the first step, what `learned` gave under the same setup."""
        raise NotImplementedError("it has no method recall")

    def restarts(self) -> int:
        """How often a filter has diverged and begun again. Counts the core's filters that it made."""
        return sum(held.health.restarts for held in self.__filters)

    @cached_property
    def __filters(self) -> WeakSet[Filter]:
        return WeakSet()


AnyMonitor = Monitor[Any, Any]
