"""The sensors on one body must agree with one motion of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.samples import Indices
from monitor.framework.sensor_checks import Passed, Verdict, explain_ratio
from monitor.rail.model import sensor_shares
from monitor.rail.sheet import BendingMode, RailSheet, Sensor
from monitor.sensors.noise_floor import NoiseFloor

# Above the drift of sensors and below the bending of a bogie frame.
_BAND_HZ = (2.0, 8.0)
_BENDING_UP_TO_HZ = 2 * _BAND_HZ[1]
_USUAL_BENDING = {
    kind: BendingMode(kind=kind, frequency_hz=10) for kind in ("vertical", "lateral", "torsion")
}
"""What any car body may do, until commissioning has told."""
_DISAGREEMENT = 3.0
"""In tolerances."""


@dataclass(frozen=True)
class _Tolerances:
    """What a sound sensor may leave unexplained, beside the noise that its own spectrum shows."""

    sheet_noises: float
    own_share: float
    """Of its reading: gain errors, delays and bending."""
    cross_axis_share: float
    """Of the largest reading on its body: tilt."""
    excited_sheet_noises: float
    """Below this many tolerances for noise a body counts as at rest."""


_BEFORE_COMMISSIONING = _Tolerances(
    sheet_noises=3.0, own_share=0.05, cross_axis_share=0.012, excited_sheet_noises=10
)
_COMMISSIONED = _Tolerances(sheet_noises=1.25, own_share=0.05, cross_axis_share=0.006, excited_sheet_noises=4)


@dataclass(frozen=True)
class _Group:
    """A body's sensors that check each other."""

    members: Indices
    geometry: Floats
    """A row for each: its shares in the body's accelerations."""


class RigidBodies:
    def __init__(self, sheet: RailSheet, channels: tuple[str, ...], rate_hz: float, samples: int) -> None:
        self._channels = channels
        self._sensors = {i: sheet.sensors[name] for i, name in enumerate(channels) if name in sheet.sensors}
        self._tolerances = _COMMISSIONED if sheet.commissioned else _BEFORE_COMMISSIONING
        by_channel = [sheet.sensors.get(name) for name in channels]
        self._is_gyro = np.array([bool(s and s.unit == "rad/s") for s in by_channel])
        self._sheet_noise = np.array([s.noise_rms if s else 1.0 for s in by_channel])
        self._noise_floor = NoiseFloor(self._sheet_noise, samples, rate_hz)
        rad_s, bands = _band_passes(samples, rate_hz)
        self._plain, self._derivative = bands
        self._gyros = np.flatnonzero(self._is_gyro)
        in_band = np.sqrt([np.sum(band**2) / len(band) for band in bands])
        self._noise_in_band = in_band[self._is_gyro.astype(int)]
        delays_s = [s.delay_s if s else 0.0 for s in by_channel]
        self._undelay = np.exp(1j * rad_s * delays_s) if any(delays_s) else None
        kinds = np.array([f"{s.body} {s.unit}" if s else "" for s in by_channel])
        self._by_kind = np.argsort(kinds)
        self._kind_starts = np.unique(kinds[self._by_kind], return_index=True)[1]
        self._kind_of = np.unique(kinds, return_inverse=True)[1]
        self._groups: list[_Group] = []
        self._cross_talk, self._leftover = np.zeros((2, len(channels), len(channels)))
        """From the readings to what tilts add to them, and to what no motion of the bodies explains."""
        for body in sheet.bodies:
            self._add_body(
                _with_bending_in_band(sheet), {i: s for i, s in self._sensors.items() if s.body == body}
            )
        self._membership = np.zeros((len(self._groups), len(channels)))
        for row, group in zip(self._membership, self._groups, strict=True):
            row[group.members] = 1

    def verdicts(self, swing: Floats, grains: Floats, units_unsure: bool) -> Iterator[Verdict | Passed]:
        """Takes a block without its mean."""
        banded = self._in_band(swing)
        absent = np.isnan(banded[0])
        known = np.where(absent, 0, banded)
        known -= known @ self._cross_talk.T
        known[:, absent] = 0
        level, allowed = np.sqrt(np.vecdot(known.T, known.T) / len(known)), self._tolerances
        sheet_floor = self._noise_in_band * (allowed.sheet_noises * self._sheet_noise + grains)
        floor = np.maximum(sheet_floor, self._noise_in_band * self._noise_floor.update(swing))
        largest = np.maximum.reduceat(level[self._by_kind], self._kind_starts)[self._kind_of]
        variance = floor**2 + (allowed.own_share * level) ** 2 + (allowed.cross_axis_share * largest) ** 2
        moving = level > allowed.excited_sheet_noises * sheet_floor
        excited = moving & (level > _DISAGREEMENT * floor)
        # The unweighted fit is quick, and leaves at least as much as the best one.
        left = (known @ self._leftover).T
        misfits = self._membership @ (np.vecdot(left, left) / len(known) / variance)
        agreeing = (misfits < _DISAGREEMENT**2) & (self._membership @ absent == 0)
        for group, agrees, shaken in zip(self._groups, agreeing, self._membership @ excited, strict=True):
            members = group.members
            if agrees:
                if shaken:
                    yield Passed(members, "rigidity")
            # While the vehicle stands or creeps, a gyro in degrees would get the accelerometers blamed.
            elif not (units_unsure and (moving & self._is_gyro)[members].any()):
                tolerance = np.where(absent, np.nan, np.sqrt(variance))
                yield from self._blame(group, known[:, members], tolerance[members], excited[members])

    def _in_band(self, swing: Floats) -> Floats:
        """The accelerations' spectra as they happened: real parts, and then imaginary parts."""
        banded = self._plain @ swing
        banded[:, self._gyros] = self._derivative @ swing[:, self._gyros]
        if self._undelay is None:
            return banded
        lines = len(self._undelay)
        spectra = (banded[:lines] + 1j * banded[lines:]) * self._undelay
        return np.concatenate([spectra.real, spectra.imag])

    def _add_body(self, sheet: RailSheet, sensors: Mapping[int, Sensor]) -> None:
        """Tilts come out of the readings: in the geometry they would let any axis answer for any other."""
        if not sensors:
            return
        members = np.array(list(sensors))
        straight = [sensor.model_copy(update={"tilt_deg": (0.0, 0.0, 0.0)}) for sensor in sensors.values()]
        shares = [sensor_shares(sheet, sensor) for sensor in (*straight, *sensors.values())]
        rows = [share.accelerations | share.rates for share in shares]
        motions = sorted({motion for row in rows for motion in row})
        geometry, tilted = np.split(np.array([[row.get(m, 0.0) for m in motions] for row in rows]), 2)
        inverse = np.linalg.pinv(geometry)
        self._cross_talk[np.ix_(members, members)] = (tilted - geometry) @ inverse
        self._leftover[np.ix_(members, members)] = leftover = np.eye(len(members)) - geometry @ inverse
        if (checked := np.diag(leftover) > 1e-9).any():
            self._groups.append(_Group(members[checked], geometry[checked]))

    def _blame(self, group: _Group, banded: Floats, tolerance: Floats, excited: Flags) -> Iterator[Verdict]:
        """Blames the fewest sensors without which the rest agree, and all such sets if there are several."""
        members, geometry = group.members, group.geometry
        alive = np.flatnonzero(~np.isnan(tolerance)).tolist()
        shares, readings = geometry / tolerance[:, None], banded.T / tolerance[:, None]

        def misfit(kept: list[int]) -> float:
            left = readings[kept] - shares[kept] @ np.linalg.lstsq(shares[kept], readings[kept], 1e-9)[0]
            return float(np.sqrt(np.sum(left**2) / len(banded)))

        if len(alive) < 2:
            return
        if misfit(alive) < _DISAGREEMENT:
            # A wrong gain does not show at rest, so agreement there clears no alarm.
            if excited.any():
                yield from (Verdict(int(members[i]), "rigidity") for i in alive)
            return
        blamed: set[int] = set()
        for count in (1, 2):
            misfits = {out: misfit([i for i in alive if i not in out]) for out in combinations(alive, count)}
            least = min(misfits.values())
            if least < _DISAGREEMENT:
                blamed = {i for out, left in misfits.items() if left**2 < least**2 + 1 for i in out}
                break
        blamed = blamed or set(alive)
        for i in alive:
            if i not in blamed:
                yield Verdict(int(members[i]), "rigidity")
                continue
            sensor = self._sensors[int(members[i])]
            reason = f"disagrees with the other sensors on {sensor.body}"
            if others := [self._channels[members[j]] for j in sorted(blamed - {i})]:
                reason += f"; the fault lies in it or in {', '.join(others)}, or they are swapped"
            else:
                rest = [j for j in alive if j != i]
                due = shares[i] @ np.linalg.lstsq(shares[rest], readings[rest], 1e-9)[0]
                ratio = float(readings[i] @ due / (due @ due)) if due.any() else 0.0
                reason += f", at {ratio:.2g} times their reading{explain_ratio(ratio, sensor.unit)}"
            yield Verdict(int(members[i]), "rigidity", "implausible", reason)


def _with_bending_in_band(sheet: RailSheet) -> RailSheet:
    modes = {
        name: mode for name, mode in sheet.bending_modes.items() if mode.frequency_hz < _BENDING_UP_TO_HZ
    }
    known = sheet.commissioned or sheet.bending_modes
    return sheet.model_copy(update={"bending_modes": modes if known else _USUAL_BENDING})


def _band_passes(samples: int, rate_hz: float) -> tuple[Floats, tuple[Floats, Floats]]:
    """The band's frequencies, and matrices from a block to its tapered spectrum and its derivative's."""
    time_s = (np.arange(samples) + 0.5) / rate_hz
    block_s = samples / rate_hz
    lowest, highest = _BAND_HZ
    rad_s = 2 * np.pi * np.arange(lowest, max(min(highest, rate_hz / 4), lowest) + 0.5)[:, None]
    angle = np.pi * time_s / block_s
    waves = np.exp(-1j * rad_s * time_s) / samples
    plain = np.sin(angle) ** 2 * waves
    # By parts: the derivative moves from the signal onto the taper and the wave.
    derivative = 1j * rad_s * plain - np.pi / block_s * np.sin(2 * angle) * waves
    return rad_s, (np.vstack([plain.real, plain.imag]), np.vstack([derivative.real, derivative.imag]))
