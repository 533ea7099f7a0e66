"""The comfort classes of EN 12299, which the vehicle and the back office share."""

from bisect import bisect_right

ROUGH_RIDE = "rough_ride"
"""The subject of a rough spot's alarm."""
CONTINUOUS_EDGES_M_S2 = (0.2, 0.3, 0.4)
MEAN_EDGES = (1.5, 2.5, 3.5, 4.5)
UNCOMFORTABLE = MEAN_EDGES[2]
CONTINUOUS_CLASSES = ("very comfortable", "comfortable", "medium", "less comfortable")
MEAN_CLASSES = ("very comfortable", "comfortable", "medium", "uncomfortable", "very uncomfortable")


def continuous_class(comfort_m_s2: float) -> str:
    """For the lateral and the vertical direction. The standard has none for the longitudinal one."""
    return CONTINUOUS_CLASSES[bisect_right(CONTINUOUS_EDGES_M_S2, comfort_m_s2)]


def mean_class(mean_comfort: float) -> str:
    return MEAN_CLASSES[bisect_right(MEAN_EDGES, mean_comfort)]
