"""What the smoother hands to `track` and `wheel_forces` for each hop."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.samples import Indices
from monitor.framework.records import Judgement
from monitor.rail.model import Condition
from monitor.rail.track.gains import TrackGains
from monitor.rail.track.misfit import VEHICLE, SheetFit
from monitor.rail.track.model import wheelset_columns

_LEAST_SEEN_SHARE = 0.1


@dataclass(frozen=True)
class Estimate:
    """Arrays have a row for each sample. Columns lie together in memory, where NumPy is far quicker."""

    outputs: Floats
    """Those of `track_model`, as departures from the trend."""
    gap_errors: Floats
    """How far missing samples may have moved each output: see `gaps`."""
    at: Floats
    """The place among `nodes`."""
    nodes: Sequence[TrackGains]
    sway: Floats
    """A column a wheelset: see `contact.sway`."""
    from_end_s: Floats
    """To the nearer end of the unbroken run, as far as it was in view."""
    long_waves_taken: Flags
    """By the trend: a column for the vertical plane and one for the lateral."""
    curvature_per_m: Floats
    tightest_per_m: Floats
    """The largest curvature in view, behind or ahead."""
    lateral_m_s2: Floats
    """The unbalanced acceleration in the plane of the track."""
    has_axle_boxes: Flags
    """A column a wheelset: whether two az on it tell its rise and roll, which otherwise the model infers."""

    def cut(self, part: slice) -> "Estimate":
        arrays = {own.name: getattr(self, own.name)[part] for own in fields(self) if own.name != "nodes"}
        return Estimate(nodes=self.nodes, **arrays)

    @cached_property
    def creep_seen(self) -> Floats:
        """By sample and wheelset: the share of an error in the creep force that the sensors show, in D1."""
        columns = wheelset_columns("creep_error")
        unseen = [node.variances.error[0, columns] / node.variances.whole[0, columns] for node in self.nodes]
        return np.maximum(1 - self.blend(np.array(unseen)), _LEAST_SEEN_SHARE)

    def blend(self, table: Floats) -> Floats:
        """By sample, from a table with a row a node."""
        places, held_samples = self._held_places
        lower = places.astype(int)
        upper, share = np.minimum(lower + 1, len(table) - 1), (places - lower)[:, None]
        return (table[lower] + share * (table[upper] - table[lower])).T.repeat(held_samples, axis=1).T

    @cached_property
    def _held_places(self) -> tuple[Floats, Indices]:
        starts = np.flatnonzero(np.diff(self.at, prepend=np.nan))
        return self.at[starts], np.diff(starts, append=len(self.at))


@dataclass(frozen=True)
class Hop:
    """Consecutive samples in one direction; arrays have a row for each. What is not known is NaN."""

    decided_s: float
    time_s: Floats
    path_m: Floats
    place_m: Floats
    """Of the wheelset ws1, along the line."""
    speed_m_s: Floats
    direction: float
    condition: Condition
    contact_known: bool
    sheet_fit: SheetFit
    estimate: Estimate | None
    misfits: Sequence[str] = ()
    """The subjects of what does not fit: see `misfit`."""

    @property
    def why_unknown(self) -> Judgement:
        """For what is left empty although the vehicle ran fast enough."""
        return Judgement.MISFIT if VEHICLE in self.misfits else Judgement.NO_SENSORS
