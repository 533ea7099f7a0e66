"""Designs the filter of a McPherson corner: its state at rest, and what its gauges tell about the loads."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.core import Estimates, ImplicitKalmanFilter
from firmware_bridge.errors import DesignError
from monitor.corner.model import corner_arrays
from monitor.corner.sheet import LOAD_UNITS, LOADS, SuspensionSheet
from monitor.corner.wheel_loads.binding import Corner
from monitor.corner.wheel_loads.layout import LOAD_COUNT, LOAD_STATES, STRAIN_OUTPUTS
from monitor.framework.bundle import Bundle

# Newton's method squares its error, so after a correction of 10 nm nothing is left that a gauge could see.
_TOLERANCE_M = 1e-8
_MOST_ITERATIONS = 8
# A run may begin under any load, and in any position, that the corner meets in service.
START_LOAD_N = 3000.0
_START_TRAVEL_SPEED_PER_S = 10.0
# A load that no gauge sees stops growing more uncertain here.
_MOST_SIGMA_N = 1e5
# No tyre passes on such a jump from one millisecond to the next, so a gauge that shows one has a spike.
_IMPLAUSIBLE_N_PER_S = 2e6
_SPIKE_SAMPLES = 2
# A mix of loads that strains the gauges this much less than another is lost in any real model's error.
_LEAST_SENSITIVITY = 1e-3
_SETTLING_SAMPLES = 300
_MM_PER_M = 1e3


def static_loads(sheet: SuspensionSheet) -> Floats:
    return np.array([sheet.static_load_N if load == "fz_N" else 0.0 for load in LOADS])


def load_levers(sheet: SuspensionSheet) -> Floats:
    """What turns a force at the tyre into each load, so that forces and moments compare."""
    return np.array([sheet.wheel.radius_m if unit == "Nm" else 1.0 for unit in LOAD_UNITS.values()])


def strain_readout(design: Mapping[str, Any]) -> Floats:
    """Microstrain at each gauge of the pool, by the coordinates."""
    return design["fields"]["readout"][STRAIN_OUTPUTS]


def design_corner(sheet: SuspensionSheet) -> Bundle:
    """The corner at rest under its static load, whichever gauges are read."""
    fields = corner_arrays(sheet)
    strain = fields.pop("strain")
    size = strain.shape[1]
    rest, still = np.zeros((2, size))
    loads = static_loads(sheet)
    fields |= {"readout": np.vstack([_MM_PER_M * np.eye(size)[-1], strain]), "rest": rest}
    # The strut is held at its design length, and the force that this takes is the spring's preload.
    corner = Corner(fields | {"sensors": strain})
    try:
        for _ in range(_MOST_ITERATIONS):
            at_rest = corner.residual(rest, still, still, loads)
            correction = np.linalg.solve(at_rest.stiffness[:-1, :-1], at_rest.forces[:-1])
            rest[:-1] -= correction
        if not np.abs(correction).max() < _TOLERANCE_M:
            raise np.linalg.LinAlgError
        response = -np.linalg.solve(at_rest.stiffness, at_rest.by_load)
    except np.linalg.LinAlgError:
        raise DesignError(
            "The corner finds no rest under its static load; check its hardpoints and parts."
        ) from None
    fields["strut"]["preload"] = -at_rest.forces[-1]
    return {
        "fields": fields,
        "x0": np.concatenate([rest, still, loads]),
        "response": response,
        "static_strain": strain @ response,
        "levers": load_levers(sheet),
    }


class CornerFilter(ImplicitKalmanFilter):
    """Reads the gauges with these numbers. Its outputs are the travel in mm, then every gauge's strain."""

    def __init__(
        self,
        design: Mapping[str, Any],
        gauges: Sequence[int],
        noise: float,
        load_variance: float,
        rate_hz: float,
    ) -> None:
        """`load_variance` is a force's in a sample. A moment's is that of such a force at the tyre."""
        fields, levers, response = design["fields"], design["levers"], design["response"]
        self.corner = Corner(fields | {"sensors": strain_readout(design)[list(gauges)]})
        # Every likely start lies on the linkage's path. Any other would strain the penalty joints.
        by_load = np.vstack([response, np.zeros_like(response), np.eye(LOAD_COUNT)]) * levers * START_LOAD_N
        vertical = by_load[:, LOADS.index("fz_N")]
        sliding = np.roll(vertical * (np.arange(len(by_load)) < len(response)), len(response))
        starts = np.column_stack([by_load, _START_TRAVEL_SPEED_PER_S * sliding])
        super().__init__(
            self.corner.model,
            1 / rate_hz,
            load_variance * levers**2,
            noise**2,
            x0=design["x0"],
            P0=starts @ starts.T,
            parameters=self.corner.parameters,
            tolerance=_TOLERANCE_M,
            most_iterations=_MOST_ITERATIONS,
            max_variance=np.concatenate([np.full(2 * len(response), np.inf), (_MOST_SIGMA_N * levers) ** 2]),
            gate_sigmas=_IMPLAUSIBLE_N_PER_S / rate_hz / np.sqrt(load_variance),
            gate_patience=_SPIKE_SAMPLES,
            innovations=True,
        )

    def follow(self, loads: Floats) -> Floats:
        """The states under known loads, from the filter's present state: a simulation, with no gauge."""
        states, x = np.empty((len(loads), len(self.x))), self.x.copy()
        for state, load in zip(states, loads, strict=True):
            x[LOAD_STATES] = load
            state[:] = x = self.step(x)[0]
        return states


def unseen_mixes(design: Mapping[str, Any], gauges: Sequence[int]) -> Floats:
    """Orthonormal columns: the mixes of loads, with moments as forces, that these gauges miss at 0 Hz."""
    sensitivity = design["static_strain"][list(gauges)] * design["levers"]
    squares, mixes = np.linalg.eigh(sensitivity.T @ sensitivity)
    return mixes[:, squares <= _LEAST_SENSITIVITY**2 * squares[-1]]


def seen_loads(design: Mapping[str, Any], gauges: Sequence[int]) -> Flags:
    """Which of the six loads these gauges tell from all the others."""
    return (unseen_mixes(design, gauges) ** 2).sum(axis=1) < _LEAST_SENSITIVITY


def estimates_of(results: Estimates) -> tuple[Floats, Floats]:
    """The loads, the travel and the strains side by side, and their variances."""
    return (
        np.concatenate([results.x[:, LOAD_STATES], results.outputs], axis=1),
        np.concatenate([results.x_variance[:, LOAD_STATES], results.output_variance], axis=1),
    )


def design_errors(design: Mapping[str, Any], gauges: Sequence[int], healthy: CornerFilter) -> Bundle:
    """For each of those estimates: its usual variance, and its static change by each load and reading."""
    levers = design["levers"]
    by_gauge = np.linalg.pinv(design["static_strain"][list(gauges)] * levers)
    by_load = np.vstack([np.eye(LOAD_COUNT), design["fields"]["readout"] @ design["response"]]) * levers
    _, variances = estimates_of(healthy.run(np.zeros((_SETTLING_SAMPLES, len(gauges)))))
    return {"usual_variance": variances[-1], "by_load": by_load, "by_gauge": by_load @ by_gauge}
