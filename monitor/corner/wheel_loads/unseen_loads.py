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

_KEPT_A_SAMPLE = 0.9  # Once all loads are seen again, the filter's error dies faster than this.
_NEGLIGIBLE_N = 0.1
# A wrong load leaves a wrong travel, which fades only as the strut creeps. It mistimes the strut's friction,
# and so a little of it stays in the other estimates.
_TRAVEL, _SHARE_ELSEWHERE = 6, 0.05


class UnseenLoads:
    """A mix of loads that no gauge sees is taken to drift by `step_N` a sample. At first all are unseen."""

    def __init__(
        self, design: Mapping[str, Any], gauges: Sequence[int], step_N: float, rate_hz: float
    ) -> None:
        @lru_cache(maxsize=64)
        def exposure(missing: bytes) -> Floats | None:
            mixes = unseen_mixes(design, np.array(gauges)[~np.frombuffer(missing, bool)].tolist())
            return ((design["by_load"] @ mixes) ** 2).sum(axis=1) if mixes.size else None

        self._exposure_to, self._step_N = exposure, step_N
        self._exposure, self._drift_N = (design["by_load"] ** 2).sum(axis=1), START_LOAD_N
        strut = design["fields"]["strut"]
        self._creep = 1 - np.exp(-strut["stiffness"] / strut["rebound_damping"] / rate_hz)
        self._lingering_N = 0.0
        self._lingers = np.where(np.arange(len(self._exposure)) == _TRAVEL, 1, _SHARE_ELSEWHERE**2)

    def widen(self, variances: Floats, missing: Flags) -> None:
        """Adds to a block's variances, given which gauges each sample lacked."""
        if not (self._drift_N or self._lingering_N or missing.any()):
            return
        for variance, lacking in zip(variances, missing, strict=True):
            if (exposure := self._exposure_to(lacking.tobytes())) is not None:
                self._exposure = (
                    np.maximum(self._exposure, exposure) if self._drift_N or self._lingering_N else exposure
                )
                self._drift_N = min(self._drift_N + self._step_N, START_LOAD_N)
                self._lingering_N += self._creep * (self._drift_N - self._lingering_N)
            else:
                self._drift_N *= _KEPT_A_SAMPLE * (self._drift_N > _NEGLIGIBLE_N)
                self._lingering_N *= (1 - self._creep) * (self._lingering_N > _NEGLIGIBLE_N)
            variance += (self._drift_N**2 + self._lingering_N**2 * self._lingers) * self._exposure
