"""What missing samples may have done to an estimate.

A sample that was lost, clipped or screened out leaves a wrong impulse, which integrates into a kink. The
smoother is linear, so running it on impulses of that size alone gives that kink, with all that other sensors
do to mend it.
"""

from collections.abc import Iterator

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.core.smoother import smooth
from monitor.control.pieces import Pieces
from monitor.rail.track.estimate import Estimate
from monitor.rail.track.model import wheelset_columns

# A gap's impulse is the largest that the same gap would have left this many samples, or lengths, to a side.
_NEAR_SAMPLES, _NEAR_LENGTHS = 4, 2


def gap_impulses(values: Floats, missing: Flags, bridged: Flags) -> Floats:
    """Errors for the samples that are `missing`, and zero elsewhere. A column is a channel.

    `values` has no NaN. Where `bridged`, the smoother takes its straight line, and elsewhere it predicts.
    """
    impulses = np.zeros_like(values)
    # Unrelated signs, or many small gaps would add up to a steady force.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(values))
    for channel in np.flatnonzero(missing.any(axis=0)):
        own = values[:, channel]
        sums = np.concatenate([[0], np.cumsum(own)])
        for length, starts in _gaps_by_length(missing[:, channel]):
            reach = _NEAR_SAMPLES + _NEAR_LENGTHS * length
            near = (starts[:, None] + np.arange(-reach, reach + 1)).clip(0, len(own) - length)
            line = (own.take(near - 1, mode="clip") + own.take(near + length, mode="clip")) / 2
            errors = (sums[near + length] - sums[near]) / length - line * bridged[starts, channel, None]
            sizes = signs[starts] * np.abs(errors).max(axis=1)
            impulses[starts[:, None] + np.arange(length), channel] = sizes[:, None]
    return impulses


def impulse_errors(estimate: Estimate, impulses: Floats, sides: Floats, steps: int) -> Pieces[Floats]:
    """By sample and output. `impulses` begin before the estimate, whose start their errors reach into.

    `sides` is 1 for a channel on the left and -1 on the right. The smoother takes `steps` for each sample.
    """
    earlier, gains = len(impulses) - len(estimate.at), [node.smoother.gains for node in estimate.nodes]
    at = np.pad(estimate.at, (earlier, 0), mode="edge").repeat(steps)

    def response(y: Floats) -> Floats:
        outputs = smooth(gains, np.zeros(len(gains[0].A)), y.repeat(steps, axis=0), 0, at).outputs
        return np.asfortranarray(outputs[::steps][earlier:])

    yield
    errors = response(impulses)
    if len(set(sides[impulses.any(axis=0)])) > 1:
        yield
        # Errors alike on both sides would cancel in the cross level.
        rolling = wheelset_columns("cross_level")
        errors[:, rolling] = response(impulses * sides)[:, rolling]
    return errors


def _gaps_by_length(missing: Flags) -> Iterator[tuple[int, np.ndarray]]:
    starts, stops = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2).T
    for length in np.unique(stops - starts).tolist():
        yield length, starts[stops - starts == length]
