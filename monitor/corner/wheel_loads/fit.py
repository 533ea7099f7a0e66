"""Q_u from a sweep over a recorded run (Risaliti, section 5.4), and the gauges to read (section 4)."""

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError, DesignError, InputError
from monitor.corner.sheet import LOAD_UNITS, LOADS, SuspensionSheet
from monitor.corner.wheel_loads import gauge_selection as rules
from monitor.corner.wheel_loads.design import load_levers
from monitor.framework.fitting import Configuration, Identified, Job
from monitor.framework.records import Block
from monitor.framework.streams.windows import bridge_gaps

_SWEEP_N2 = (0.1, 0.316, 1.0, 3.16, 10.0, 31.6, 100.0, 316.0, 1e3, 3.16e3, 1e4)
_MOST_SAMPLES = 20_000  # Every value is a replay, and 20 s at 1 kHz hold enough cycles to judge by.
_LEAST_S = 1.0
_SETTLED_SHARE = 0.005  # Of the largest load's range.


def identify(job: Job) -> Identified:
    sheet = _sheet(job.config, job.source)
    log = _busiest(job.read_log(also={} if job.reference else LOAD_UNITS))
    measured, levers = _measured_loads(job, log), load_levers(sheet)
    sweep = []
    for variance in _SWEEP_N2:
        columns = job.replay(log, {"monitors": {job.monitor: {"load_variance_N2": variance}}})
        sweep.append(np.column_stack([columns[load] for load in LOADS]) / levers)
    known = np.isfinite(sweep).all(axis=(0, 2)) & (measured is None or np.isfinite(measured).all(axis=1))
    if known.sum() < _LEAST_S * job.config.rate_hz:
        raise InputError(f"{job.log} has less than {_LEAST_S:g} s in which all six loads are known.")
    loads = np.array(sweep)[:, known]
    changes = _rms_length(np.diff(loads, axis=0))
    report = ["Q_u in N2, and the RMS change of the loads from there to the next value:"]
    report += [f"{variance:8g} {change:8.1f} N" for variance, change in zip(_SWEEP_N2, changes, strict=False)]
    report.append(f"{_SWEEP_N2[-1]:8g} {'':10}")
    if measured is None:
        # Raising Q_u first takes lag away and then adds noise. Between the two the estimate hardly moves.
        least = np.append(np.diff(changes) >= 0, True) & np.append(True, np.diff(changes) < 0)
        best = int(np.flatnonzero(least | (changes < _SETTLED_SHARE * np.ptp(loads[-1], axis=0).max()))[0])
        reason = "is the lowest at which the loads have settled"
    else:
        errors = _rms_length(loads - measured[known] / levers)
        report[1:] = [f"{line}   error {error:.1f} N" for line, error in zip(report[1:], errors, strict=True)]
        best, reason = int(errors.argmin()), "comes nearest to the measured loads"
    report.append(f"{_SWEEP_N2[best]:g} {reason}. It suits loads that change as fast as here.")
    return Identified({"monitors": {job.monitor: {"load_variance_N2": _SWEEP_N2[best]}}}, report)


def select_sensors(config: Configuration, source: str, count: int, job: Job | None) -> Identified:
    """Without a job, which holds a log, the model's match is not checked."""
    sheet = _sheet(config, source)
    pool = np.array(sheet.gauge_names())
    try:
        found = rules.select_gauges(sheet, config.rate_hz, count, _recording(job, sheet) if job else None)
    except DesignError as error:
        raise DesignError(f"{job.log if job else source}: {error}") from None
    weak = found.amplitude < rules.LEAST_AMPLITUDE_MICROSTRAIN
    absent = np.isinf(found.mismatch) & ~weak
    unlike = (found.mismatch > rules.MOST_MISMATCH) & ~weak & ~absent
    misfits = [
        f"{name} ({100 * share:.0f} %)"
        for name, share in zip(pool[unlike], found.mismatch[unlike], strict=True)
    ]
    measure = rules.observability(found.sensitivities, [found.chosen])[0]
    report = [
        f"1. The pool has {len(pool)} gauges.",
        f"2. Below {rules.LEAST_AMPLITUDE_MICROSTRAIN:g} microstrain in the model: "
        f"{', '.join(pool[weak]) or 'none'}.",
        f"3. Over {100 * rules.MOST_MISMATCH:g} % off the model: {', '.join(misfits) or 'none'}."
        + (f" Not in the log: {', '.join(pool[absent])}." if absent.any() else "")
        if job
        else "3. The match with the model is not checked: that takes a log with measured loads.",
        f"4. Best observability at 0 Hz: {', '.join(pool[found.chosen])}. "
        f"An error of 1 microstrain stands for up to {1 / measure:.0f} N.",
    ]
    return Identified({"monitors": {"wheel_loads": {"gauges": pool[found.chosen].tolist()}}}, report)


def _sheet(config: Configuration, source: str) -> SuspensionSheet:
    if not isinstance(config.vehicle, SuspensionSheet):
        raise ConfigError(f"{source} is a {config.vehicle.kind} vehicle, which has no strain gauges.")
    return config.vehicle


def _recording(job: Job, sheet: SuspensionSheet) -> rules.Recording:
    gauges = sheet.channel_units()
    log = job.read(job.log, gauges | ({} if job.reference else LOAD_UNITS)).cut(0, _MOST_SAMPLES)
    loads = _measured_loads(job, log)
    if loads is None:
        raise InputError(
            f"{job.log} has no measured loads ({', '.join(LOADS)}); name their file with --reference."
        )
    known = np.isfinite(loads).all(axis=1)
    if known.sum() < _LEAST_S * job.config.rate_hz:
        raise InputError(
            f"{job.log} begins with less than {_LEAST_S:g} s in which all six loads are measured."
        )
    strains = np.column_stack(
        [log.column(name) if name in log.channels else np.full(len(log), np.nan) for name in gauges]
    )
    strains[~known] = np.nan
    return rules.Recording(np.apply_along_axis(bridge_gaps, 0, loads), strains)


def _measured_loads(job: Job, log: Block) -> Floats | None:
    block = job.read(job.reference, LOAD_UNITS) if job.reference else log
    missing = [load for load in LOADS if load not in block.channels]
    if len(missing) == len(LOADS) and not job.reference:
        return None
    if missing:
        raise InputError(
            f"{job.reference or job.log} has no channel {', '.join(missing)}; "
            f"map a signal to it under [channels.{missing[0]}]."
        )
    return np.column_stack(
        [np.interp(log.time_s, block.time_s, block.column(load), np.nan, np.nan) for load in LOADS]
    )


def _busiest(log: Block) -> Block:
    """The stretch in which the signals change most."""
    steps = np.nansum(np.diff(log.values, axis=0) ** 2, axis=1)
    sums = np.cumsum(np.append(0, steps))
    start = int((sums[_MOST_SAMPLES:] - sums[:-_MOST_SAMPLES]).argmax()) if len(log) > _MOST_SAMPLES else 0
    return log.cut(start, start + _MOST_SAMPLES)


def _rms_length(loads: Floats) -> Floats:
    """For each run of the sweep, the RMS length of the vector of loads."""
    return np.sqrt((loads**2).sum(axis=2).mean(axis=1))
