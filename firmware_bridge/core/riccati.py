"""The steady state of a Kalman filter."""

import numpy as np
from numpy.typing import ArrayLike

from firmware_bridge.arrays import Floats
from firmware_bridge.core.matrices import Sizes
from firmware_bridge.errors import DesignError


def steady_state(
    A: ArrayLike, C: ArrayLike, Q: ArrayLike, R: ArrayLike, grid: Floats, place: str = ""
) -> tuple[Floats, Floats, Floats]:
    """The gain, the innovation's covariance and the corrected state's, at each point of `grid` if any."""
    sizes = Sizes(len(grid))
    model = (
        sizes.array("A", A, "states", "states"),
        sizes.array("C", C, "measurements", "states"),
        sizes.covariance("Q", Q, "states"),
        sizes.covariance("R", R, "measurements"),
    )
    if all(matrix.ndim == 2 for matrix in model):
        return _solve(place, *model)
    solutions = [
        _solve(f" at {value:g}", *(matrix[point] if matrix.ndim == 3 else matrix for matrix in model))
        for point, value in enumerate(grid)
    ]
    gains, variances, covariances = map(np.array, zip(*solutions, strict=True))
    return gains, variances, covariances


def _solve(place: str, A: Floats, C: Floats, Q: Floats, R: Floats) -> tuple[Floats, Floats, Floats]:
    from scipy.linalg import solve_discrete_are

    failure = DesignError(
        f"there is no stable steady-state filter{place}: "
        "every mode of A that does not decay must be seen through C and stirred by Q"
    )
    # SciPy balances the states but not the sensors, whose units would otherwise cost digits.
    unit = np.sqrt(np.abs(np.diag(C @ Q @ C.T + R)))
    unit[unit == 0] = 1
    try:
        predicted = solve_discrete_are(A.T, C.T / unit, Q, R / np.outer(unit, unit))
        S = C @ predicted @ C.T + R
        K = np.linalg.solve(S, C @ predicted).T
    except (np.linalg.LinAlgError, ValueError) as error:
        raise failure from error
    kept = np.eye(len(A)) - K @ C
    if np.abs(np.linalg.eigvals(A @ kept)).max() >= 1:
        raise failure
    return K, S, kept @ predicted @ kept.T + K @ R @ K.T
