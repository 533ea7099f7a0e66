"""Which signals make each channel, and the arithmetic that takes them to SI."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError, InputError
from firmware_bridge.samples import Signal, Streams
from firmware_bridge.suggest import unknown_name
from firmware_bridge.table import name_key
from firmware_bridge.units import conversion
from monitor.records import Block
from monitor.supervisor.input_settings import ChannelEntry
from monitor.supervisor.time_base import Tap


@dataclass(frozen=True)
class Recipe:
    entry: ChannelEntry
    signals: tuple[Signal, ...]
    gains: tuple[float, ...]


class Catalogue:
    """The signals on offer, by name."""

    def __init__(self, signals: Sequence[Signal]) -> None:
        self._signals = signals
        self._by_name: dict[str, list[Signal]] = {}
        for signal in signals:
            for name in {signal.name, _full_name(signal)}:
                self._by_name.setdefault(name_key(name), []).append(signal)

    def has(self, name: str) -> bool:
        return name_key(name) in self._by_name

    def recipes(self, entries: Mapping[str, ChannelEntry], wanted: Mapping[str, str]) -> dict[str, Recipe]:
        """For each wanted channel that has an entry, or a signal of its own name."""
        return {
            channel: self._recipe(channel, entries.get(channel, ChannelEntry()), unit)
            for channel, unit in wanted.items()
            if self.has(channel) or (channel in entries and entries[channel].signal)
        }

    def _recipe(self, channel: str, entry: ChannelEntry, unit: str) -> Recipe:
        signals = tuple(self._find(channel, name, entry.source) for name in entry.signal or (channel,))
        gains = []
        for signal in signals:
            try:
                gains.append(entry.sign * entry.scale * _gain(entry, entry.unit or signal.unit, unit))
            except ValueError as error:
                if entry.unit:
                    raise ConfigError(f"channels.{channel}.unit: {error}.") from None
                raise InputError(
                    f"{signal.source}, {_full_name(signal)}: {error}; set channels.{channel}.unit."
                ) from None
        return Recipe(entry, signals, tuple(gains))

    def _find(self, channel: str, name: str, source: str | None) -> Signal:
        found = [
            signal for signal in self._by_name.get(name_key(name), ()) if source in (None, signal.source)
        ]
        if len(found) == 1:
            return found[0]
        if found:
            options = " or ".join(f"{_full_name(signal)} in {signal.source}" for signal in found[:3])
            raise ConfigError(f"channels.{channel}: {name!r} could be {options}; name its message or source.")
        offered = [signal for signal in self._signals if source in (None, signal.source)]
        names = [_full_name(signal) if "." in name else signal.name for signal in offered]
        places = ", ".join(dict.fromkeys(signal.source for signal in offered))
        raise ConfigError(f"channels.{channel}.signal: in {places} {unknown_name('signal', name, names)}.")


def _gain(entry: ChannelEntry, given: str | None, unit: str) -> float:
    if entry.gauge_factor is None:
        return conversion(given or unit, unit)
    # One active gauge in four arms: output / supply = gauge factor x strain / 4.
    return conversion(given or "mV/V", "V/V") * 4 / entry.gauge_factor * conversion("strain", unit)


def _full_name(signal: Signal) -> str:
    return f"{signal.message}.{signal.name}" if signal.message else signal.name


def signals_of(recipes: Mapping[str, Recipe]) -> tuple[Signal, ...]:
    return tuple(dict.fromkeys(signal for recipe in recipes.values() for signal in recipe.signals))


class ChannelMap:
    """Tells the time base which signals to resample (`taps`), and makes blocks of the result."""

    def __init__(self, recipes: Mapping[str, Recipe], streams: Streams) -> None:
        self.channels = tuple(recipes)
        places = {
            signal: (stream, column)
            for stream, signals in enumerate(streams)
            for column, signal in enumerate(signals)
        }
        self.taps = [
            Tap(*places[signal], recipe.entry.timeout_s, recipe.entry.hold)
            for recipe in recipes.values()
            for signal in recipe.signals
        ]
        self._gains = np.array([gain for recipe in recipes.values() for gain in recipe.gains])
        self._offsets = np.array([recipe.entry.offset for recipe in recipes.values()])
        self._first_taps = np.cumsum([0, *(len(recipe.signals) for recipe in recipes.values())])[:-1]

    def block(self, time_s: Floats, tapped: Floats) -> Block:
        values = np.multiply(tapped, self._gains, order="C")
        if len(self.taps) > len(self.channels):
            values = np.add.reduceat(values, self._first_taps, axis=1)
        values += self._offsets
        return Block(self.channels, time_s, values)
