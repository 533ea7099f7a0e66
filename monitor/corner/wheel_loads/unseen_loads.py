"""What is not known of a corner's loads while gauges are missing.

The filter's own variance understates it: real loads move steadily where it expects a random walk, and it
takes its linearisation's small turns for information.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from monitor.corner.wheel_loads.design import START_LOAD_N, unseen_mixes
from monitor.corner.wheel_loads.layout import TRAVEL_ESTIMATE

_DECAY_A_SAMPLE = 0.9  # Once all loads are seen again, the filter's error dies faster than this.
_NEGLIGIBLE_N = 0.1
# A wrong load leaves a wrong travel, which fades only as the strut creeps. It mistimes the strut's friction,
# and so a little of it stays in the other estimates.
_SHARE_ELSEWHERE = 0.05


class UnseenLoads:
    """A mix of loads that no gauge sees is taken to drift by `step_N` a sample. At first all are unseen."""

    def __init__(
        self, design: Mapping[str, Any], gauges: Sequence[int], step_N: float, rate_hz: float
    ) -> None:
        @lru_cache(maxsize=64)
        def sensitivity(missing: bytes) -> Floats | None:
            mixes = unseen_mixes(design, np.array(gauges)[~np.frombuffer(missing, bool)].tolist())
            return ((design["by_load"] @ mixes) ** 2).sum(axis=1) if mixes.size else None

        self._sensitivity_without, self._step_N = sensitivity, step_N
        self._sensitivity, self._drift_N = (design["by_load"] ** 2).sum(axis=1), START_LOAD_N
        strut = design["fields"]["strut"]
        self._creep = 1 - np.exp(-strut["stiffness"] / strut["rebound_damping"] / rate_hz)
        self._travel_drift_N = 0.0
        self._travel_coupling = np.where(
            np.arange(len(self._sensitivity)) == TRAVEL_ESTIMATE, 1, _SHARE_ELSEWHERE**2
        )

    def widen(self, variances: Floats, missing: Flags) -> None:
        """Adds to a block's variances, given which gauges each sample lacked."""
        if not (self._drift_N or self._travel_drift_N or missing.any()):
            return
        for variance, lacking in zip(variances, missing, strict=True):
            if (sensitivity := self._sensitivity_without(lacking.tobytes())) is not None:
                self._sensitivity = (
                    np.maximum(self._sensitivity, sensitivity)
                    if self._drift_N or self._travel_drift_N
                    else sensitivity
                )
                self._drift_N = min(self._drift_N + self._step_N, START_LOAD_N)
                self._travel_drift_N += self._creep * (self._drift_N - self._travel_drift_N)
            else:
                self._drift_N *= _DECAY_A_SAMPLE * (self._drift_N > _NEGLIGIBLE_N)
                self._travel_drift_N *= (1 - self._creep) * (self._travel_drift_N > _NEGLIGIBLE_N)
            variance += (
                self._drift_N**2 + self._travel_drift_N**2 * self._travel_coupling
            ) * self._sensitivity
