"""What `track` gives on simulated vehicles in service before they are commissioned."""

import numpy as np

from tests.support.commissioned import QUANTITIES, geometry_scores
from tests.support.in_service import draw_vehicle
from tests.support.running import run_monitors
from tests.validation.row import Row
from tests.validation.study_commissioning import FIRST_SEED, TOP_KMH, preset_of

VEHICLES, RUN_M = 9, 2000
# These hold the figures of docs/commissioning.md against regression. The shares fall short of 95 %.
MOST_ERROR = {"level": 0.1, "alignment": 0.45, "cross_level": 0.24}
LEAST_WITHIN = {"level": 0.85, "alignment": 0.82, "cross_level": 0.75}


def scores_of(seed):
    preset = preset_of(seed)
    speed_kmh = 0.8 * TOP_KMH[preset]
    run = draw_vehicle(preset, seed).run(round(3.6 * RUN_M / speed_kmh), 2, speed_kmh=speed_kmh)
    return geometry_scores(run_monitors(preset, ["track"], run.channels)["track"], run)


def rows():
    scores = [scores_of(seed) for seed in range(FIRST_SEED, FIRST_SEED + VEHICLES)]
    for quantity in QUANTITIES:
        if given := [of_vehicle[quantity] for of_vehicle in scores if quantity in of_vehicle]:
            errors, within = np.transpose(given)
            case = f"{quantity} D1, given on {len(given)} of {VEHICLES} vehicles"
            yield Row(case, "lowest error", errors.min(), at_most=MOST_ERROR[quantity])
            yield Row(case, "highest error", errors.max(), at_most=MOST_ERROR[quantity])
            yield Row(case, "worst share within the bounds", within.min(), at_least=LEAST_WITHIN[quantity])
    yield Row("level D1", "vehicles that give it", sum("level" in s for s in scores), at_least=VEHICLES)
