"""`ridewatch identify`: the fit of `commission`, for one log whose reference may lie in another file."""

import numpy as np

from firmware_bridge.errors import DesignError, InputError
from monitor.framework.commissioning import Replayed, Tables, UnsuitableRunError
from monitor.framework.fitting import Identified, Job
from monitor.framework.records import Block
from monitor.road.fitting.drive import HELD_OUT, REFERENCE, drive_of
from monitor.road.fitting.solver import require_turns
from monitor.road.sideslip.trial import fit_and_try, reference_is_plausible, tyre_notes


def identify(job: Job) -> Identified:
    log, sheet, rate_hz = _log_with_reference(job), job.config.vehicle, job.config.rate_hz
    drive = drive_of([log], rate_hz)

    def replay(block: Block, changes: Tables) -> Replayed:
        return Replayed({job.monitor: job.replay(block, changes)}, alarms=())

    try:
        require_turns(drive, drive.known[REFERENCE], " with a reference")
        if not reference_is_plausible(drive, sheet):
            raise DesignError(
                f"{job.log}: no car near the data sheet's has this {REFERENCE}; "
                "check the sign, unit and timing of the reference and of the channels."
            )
        trial = fit_and_try([log], drive, sheet, rate_hz, replay)
    except UnsuitableRunError as error:
        raise DesignError(f"{job.log}: {error.cause}. The fit needs {error.needed}.") from None
    error_deg = trial.figures[0]
    if trial.extent == "nothing" or not error_deg.after <= error_deg.before:
        raise DesignError(
            f"{job.log}: no fit does better than {job.source}, whose RMS sideslip error is "
            f"{error_deg.before:.3f} deg. Nothing was written; keep that configuration."
        )
    figures = (
        f"RMS sideslip error on {HELD_OUT}, held out from a fit to the rest: "
        f"{error_deg.before:.3f} deg before, {error_deg.after:.3f} deg after."
    )
    return Identified(trial.changes, [*tyre_notes(trial), figures])


def _log_with_reference(job: Job) -> Block:
    log = job.read_log(also={} if job.reference else {REFERENCE: "rad"})
    block = job.read(job.reference, {REFERENCE: "rad"}) if job.reference else log
    if REFERENCE not in block.channels:
        raise InputError(
            f"{job.reference or job.log} has no channel {REFERENCE}; name the file that has it with "
            f"--reference, or map a signal to it under [channels.{REFERENCE}]."
        )
    if block is log:
        return log
    reference_rad = np.interp(log.time_s, block.time_s, block.column(REFERENCE), left=np.nan, right=np.nan)
    return Block((*log.channels, REFERENCE), log.time_s, np.column_stack([log.values, reference_rad]))
