"""Steady-state gains."""

import numpy as np
import scipy

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import DesignError


def kalman_bucy_gain(a: Floats, c: Floats, process: Floats, measurement: Floats) -> Floats:
    """The gain of the continuous Kalman filter for white noises of these densities."""
    try:
        whitening = np.linalg.inv(np.linalg.cholesky(measurement))
        white_c = whitening @ c
        # The solver is accurate when both noise terms are of one size; the gain depends only on their ratio.
        scale = np.linalg.norm(white_c) / (np.sqrt(np.linalg.norm(process)) or 1.0)
        symmetric = (process + process.T) / 2
        covariance = (
            scipy.linalg.solve_continuous_are(a.T, white_c.T, symmetric * scale, np.eye(len(c)) * scale)
            / scale
        )
    except (np.linalg.LinAlgError, ValueError) as error:
        raise DesignError(
            "The Riccati equation has no stabilising solution: the measurement noise must be positive "
            f"definite, and every undamped mode must be seen by a sensor and stirred by noise ({error})."
        ) from None
    return covariance @ white_c.T @ whitening
