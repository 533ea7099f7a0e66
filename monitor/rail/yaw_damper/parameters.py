"""What is estimated. Each parameter is the logarithm of a factor, and starts at 0."""

from typing import NamedTuple

from monitor.rail.yaw_damper.spectral_tables import ONE


class Prior(NamedTuple):
    """A first-order Gauss-Markov process."""

    sigma: float
    correlation_time_s: float
    widest_sigma: float = 0.0
    """For the limits on its value and its steps, if something else can move it further than `sigma`."""


PRIORS = {
    "health": Prior(0.7, 10_000),
    "stiffness": Prior(0.7, 10_000),
    "load": Prior(0.04, 300, widest_sigma=0.2),
    "bogie_yaw_inertia": Prior(0.08, 1000),
    # The other dampers between car body and bogies, so that their faults are not put down to this pair.
    "damping_y": Prior(0.3, 1000),
    "other_damping_x": Prior(0.3, 300),
    "other_damping_y": Prior(0.3, 300),
    # The wheel-rail contact changes with the gauge, the rails' profile and the amplitude of the motion.
    "creep": Prior(0.3, 100),
    "longitudinal_creep": Prior(0.01, 100, widest_sigma=0.2),
    "conicity": Prior(0.4, 100),
    "contact_angle": Prior(0.4, 30),
    "gravitational_stiffness": Prior(1.5, 30),
    "speed_error": Prior(0.015, 100),
    # The track's spectra. `roughness` scales every source but the sensors' noise.
    "roughness": Prior(2.0, 30),
    "alignment": Prior(1.0, 60),
    "alignment_slope": Prior(0.7, 100),
    "alignment_bend": Prior(0.4, 100),
    "cross_level_slope": Prior(0.7, 100),
    "cross_level_bend": Prior(0.4, 100),
    # What the model leaves unexplained.
    "contact_force_noise": Prior(2.0, 30),
    "contact_moment_noise": Prior(2.0, 60),
    "far_force_noise": Prior(2.0, 60),
    "car_roll_noise": Prior(3.0, 100),
    "car_noise": Prior(3.0, 100),
    "axle_box_noise": Prior(3.0, 100),
}
KNOWN = (ONE, "speed", "blow_off")
"""They follow the estimated ones. `blow_off` is the dampers' equivalent damping over that of slow strokes."""
