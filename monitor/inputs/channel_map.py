"""Which signals make each channel, and the arithmetic that takes them to SI."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError, InputError
from firmware_bridge.samples import Signal, Streams
from firmware_bridge.suggest import name_key, unknown_name
from firmware_bridge.units import conversion, unit_in_name
from monitor.config.input_settings import ChannelEntry, InputSettings
from monitor.config.mounting import Mounting
from monitor.framework.records import SPEED, Block
from monitor.inputs.time_base import Tap, TimeBase

_POSITION_UNIT, _VIBRATION_UNITS = "deg", ("m/s2", "rad/s")
_SIGN_WORD = re.compile(r"(?:^|_)(?:sign|vz|vorzeichen)(?=_|$)")


@dataclass(frozen=True)
class Recipe:
    entry: ChannelEntry
    signals: tuple[Signal, ...]
    gains: tuple[float, ...]
    unit: str


_Terms = list[tuple[Signal | None, float]]
"""The signals and weights that give one component in the vehicle's axes. None is an axis that is absent."""


class Catalogue:
    """The signals on offer, by name."""

    def __init__(self, signals: Sequence[Signal]) -> None:
        self._signals = signals
        self._by_name: dict[str, list[Signal]] = {}
        for signal in signals:
            for name in {*map(name_key, (signal.name, _full_name(signal), *signal.aliases))}:
                self._by_name.setdefault(name, []).append(signal)

    def has(self, name: str) -> bool:
        return name_key(name) in self._by_name

    def recipes(
        self,
        entries: Mapping[str, ChannelEntry],
        mountings: Mapping[str, Mounting],
        wanted: Mapping[str, str],
    ) -> dict[str, Recipe]:
        """For each wanted channel that has an entry, or a signal of its own name."""
        turned = self._turned(mountings)
        found = {
            channel: entries.get(channel, ChannelEntry())
            for channel in wanted
            if self.has(channel) or (channel in entries and entries[channel].signal)
        }
        signed: dict[Signal, Signal] = {}
        for channel, entry in found.items():
            signed |= self._signed(channel, entry)
        return {
            channel: self._recipe(channel, entry, wanted[channel], turned, signed)
            for channel, entry in found.items()
        }

    def column_recipes(self, inputs: InputSettings, wanted: Mapping[str, str]) -> dict[str, Recipe]:
        """For a file of decoded columns, which are not mapped again if they already are the channels."""
        if not inputs.sources:
            return self.recipes(inputs.channels, inputs.mountings, wanted)
        entries = {
            channel: entry.model_copy(update={"source": None})
            for channel, entry in inputs.channels.items()
            if not self.has(channel) and all(map(self.has, entry.signal))
        }
        raw = {
            channel: wanted[channel] for channel in entries if channel in wanted and entries[channel].signal
        }
        used = {name_key(name) for channel in raw for name in entries[channel].signal}
        mountings = {
            name: own.model_copy(update={"source": None})
            for name, own in inputs.mountings.items()
            if used.intersection(name_key(signal) for vector in own.vectors for signal in vector)
            or (raw and not own.vectors and any(inputs.channels[c].source in (None, own.source) for c in raw))
        }
        return self.recipes(entries, {}, wanted) | self.recipes(entries, mountings, raw)

    def _turned(self, mountings: Mapping[str, Mounting]) -> dict[Signal, _Terms]:
        turned: dict[Signal, _Terms] = {}
        for name, mounting in mountings.items():
            key = f"mountings.{name}.vectors"
            vectors = [
                [self._find(key, axis, mounting.source) if axis else None for axis in vector]
                for vector in mounting.vectors
            ] or self._vectors(mounting.source)
            if not vectors:
                raise ConfigError(f"{key}: no three signals end in x, y and z; name them here.")
            for vector in vectors:
                for signal, weights in zip(vector, mounting.matrix().tolist(), strict=True):
                    if signal in turned:
                        raise ConfigError(f"{key}: the signal {signal.name} is already part of a vector.")
                    if signal:
                        turned[signal] = [term for term in zip(vector, weights, strict=True) if term[1]]
        return turned

    def _vectors(self, source: str | None) -> list[list[Signal | None]]:
        """Each three signals whose names differ only in a last x, y and z."""
        stems: dict[tuple[str, str], dict[str, Signal]] = {}
        for signal in self._signals:
            if source in (None, signal.source):
                stems.setdefault((signal.source, signal.name[:-1]), {})[signal.name[-1:].lower()] = signal
        return [[axes[axis] for axis in "xyz"] for axes in stems.values() if axes.keys() >= set("xyz")]

    def _signed(self, channel: str, entry: ChannelEntry) -> dict[Signal, Signal]:
        """Its magnitudes, each with the signal that takes its place."""
        key, signed = f"channels.{channel}", {}
        for name, sign_name in zip(entry.signal or (channel,), entry.sign_signal, strict=False):
            if sign_name:
                magnitude = self._find(f"{key}.signal", name, entry.source)
                beside = Catalogue(self._sampled_with(magnitude))
                signed[magnitude] = replace(
                    magnitude, sign=beside._find(f"{key}.sign_signal", sign_name, None)
                )
        return signed

    def _sampled_with(self, signal: Signal) -> list[Signal]:
        return [own for own in self._signals if (own.source, own.message) == (signal.source, signal.message)]

    def _recipe(
        self,
        channel: str,
        entry: ChannelEntry,
        unit: str,
        turned: Mapping[Signal, _Terms],
        signed: Mapping[Signal, Signal],
    ) -> Recipe:
        key, signals, gains = f"channels.{channel}", [], []
        for named in (self._find(f"{key}.signal", name, entry.source) for name in entry.signal or (channel,)):
            if named not in signed and not entry.sign_signal:
                self._warn_of_unused_sign(key, named)
            for signal, weight in turned.get(named, [(named, 1.0)]):
                if not signal:
                    raise ConfigError(f"{key}: turning {named.name} needs an axis that its mounting lacks.")
                try:
                    to_si = _gain(
                        entry, entry.unit or signal.unit or _implied_unit(key, entry, signal, unit), unit
                    )
                except ValueError as error:
                    if entry.unit:
                        raise ConfigError(f"{key}.unit: {error}.") from None
                    raise InputError(
                        f"{signal.source}, {_full_name(signal)}: {error}; set {key}.unit."
                    ) from None
                signals.append(signed.get(signal, signal))
                gains.append(entry.sign * entry.scale * weight * to_si)
        return Recipe(entry, tuple(signals), tuple(gains), unit)

    def _warn_of_unused_sign(self, key: str, signal: Signal) -> None:
        for own in self._sampled_with(signal):
            if own != signal and _SIGN_WORD.sub("", name_key(own.name)).strip("_") == name_key(signal.name):
                logging.getLogger("ridewatch").warning(
                    '%s: %s may be a magnitude; if so, set sign_signal = "%s".', key, signal.name, own.name
                )

    def _find(self, key: str, name: str, source: str | None) -> Signal:
        found = [
            signal for signal in self._by_name.get(name_key(name), ()) if source in (None, signal.source)
        ]
        if any(signal.name == name for signal in found):  # Names may differ in their letter case alone.
            exact = {(signal.source, signal.message) for signal in found if signal.name == name}
            found = [own for own in found if own.name == name or (own.source, own.message) not in exact]
        if len(found) == 1:
            return found[0]
        if found:
            options = " or ".join(f"{_full_name(signal)} in {signal.source}" for signal in found[:3])
            raise ConfigError(f"{key}: {name!r} could be {options}; name its message or source.")
        offered = [signal for signal in self._signals if source in (None, signal.source)]
        names = [_full_name(signal) if "." in name else signal.name for signal in offered]
        places = ", ".join(dict.fromkeys(signal.source for signal in offered))
        raise ConfigError(f"{key}: in {places} {unknown_name('signal', name, names)}.")


def _implied_unit(key: str, entry: ChannelEntry, signal: Signal, unit: str) -> str:
    """For a signal that declares none. A scale may already be the user's own conversion."""
    if not entry.signal or entry.gauge_factor or abs(entry.scale) != 1:
        return ""
    if (implied := unit_in_name(signal.name, unit)) and conversion(implied, unit) != 1:
        logging.getLogger("ridewatch").warning(
            "%s: by its name, %s is taken to be in %s; set unit to say so.", key, signal.name, implied
        )
    return implied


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

    def __init__(self, recipes: Mapping[str, Recipe], streams: Streams, inputs: InputSettings) -> None:
        self.channels = tuple(recipes)
        places = {
            signal: (stream, column)
            for stream, signals in enumerate(streams)
            for column, signal in enumerate(signals)
        }
        self.taps = [
            Tap(
                *places[signal],
                recipe.entry.timeout_s,
                hold=(signal.slow and channel != SPEED) if recipe.entry.hold is None else recipe.entry.hold,
                gradual=inputs.changes_gradually or channel == SPEED or recipe.unit == _POSITION_UNIT,
                integrated=inputs.measures_vibration and recipe.unit in _VIBRATION_UNITS,
                sparse=channel == SPEED or recipe.unit == _POSITION_UNIT,
            )
            for channel, recipe in recipes.items()
            for signal in recipe.signals
        ]
        self._gains = np.array([gain for recipe in recipes.values() for gain in recipe.gains])
        self._offsets = np.array([recipe.entry.offset for recipe in recipes.values()])
        self._first_taps = np.cumsum([0, *(len(recipe.signals) for recipe in recipes.values())])[:-1]

    def block(self, time_s: Floats, tapped: Floats, time_base: TimeBase) -> Block:
        values = np.multiply(tapped, self._gains, order="C")
        if len(self.taps) > len(self.channels):
            values = np.add.reduceat(values, self._first_taps, axis=1)
        values += self._offsets
        return Block(self.channels, time_s, values, partial(self._rate_hz, time_base))

    def _rate_hz(self, time_base: TimeBase, channel: str) -> float:
        if channel not in self.channels:
            return np.nan
        return time_base.rate_hz(int(self._first_taps[self.channels.index(channel)]))
