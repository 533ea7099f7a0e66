"""Tyre curves from a drive with reference sideslip, judged on a part of the drive that the fit never saw."""

import math
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import DesignError, InputError
from monitor.framework.fitting import Identified, Job
from monitor.framework.records import Block
from monitor.road.binding import SIGNALS
from monitor.road.sheet import RoadSheet
from monitor.road.sideslip.tyre_curves import TyreFit, fit_tyres

_REFERENCE = "sideslip_rad"


def identify(job: Job) -> Identified:
    log = job.read_log(also={} if job.reference else {_REFERENCE: "rad"})
    reference = _reference_rad(job, log)
    missing = np.full(len(log), np.nan)
    signals = np.column_stack([log.column(name) if name in log.channels else missing for name in SIGNALS])

    def fit(part: slice) -> TyreFit:
        assert isinstance(job.config.vehicle, RoadSheet)
        sheet = job.config.vehicle.in_full("sideslip")
        return fit_tyres(sheet, signals[part], reference[part], job.config.rate_hz)

    def error(vehicle: dict[str, Any], part: slice) -> str:
        errors = (job.replay(log, {"vehicle": vehicle})[_REFERENCE] - reference)[part]
        errors = errors[np.isfinite(errors)]
        return f"{math.degrees(np.sqrt(np.mean(errors**2))):.3f} deg" if len(errors) else "not known"

    whole = slice(None)
    try:
        final = fit(whole)
    except DesignError as failure:
        raise DesignError(f"{job.log}: {failure}.") from None
    report = [
        *final.notes,
        f"RMS sideslip error on the whole log: "
        f"{error({}, whole)} before, {error(final.vehicle, whole)} after.",
    ]
    referenced = np.flatnonzero(np.isfinite(reference))
    split = referenced[len(referenced) * 2 // 3]
    held_out = slice(split, None)
    try:
        trial = fit(slice(split))
        report.append(
            "On the last third, held out from a fit to the rest: "
            f"{error({}, held_out)} before, {error(trial.vehicle, held_out)} after."
        )
    except DesignError as failure:
        report.append(f"There is no held-out check, because in the first two thirds {failure}.")
    return Identified({"vehicle": final.vehicle}, report)


def _reference_rad(job: Job, log: Block) -> Floats:
    block = job.read(job.reference, {_REFERENCE: "rad"}) if job.reference else log
    if _REFERENCE not in block.channels:
        raise InputError(
            f"{job.reference or job.log} has no channel {_REFERENCE}; name the file that has it with "
            f"--reference, or map a signal to it under [channels.{_REFERENCE}]."
        )
    return np.interp(log.time_s, block.time_s, block.column(_REFERENCE), left=np.nan, right=np.nan)
