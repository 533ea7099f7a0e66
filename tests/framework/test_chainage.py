"""The locator on simulated runs, judged as a row is: by what is known a kilometre later."""

import numpy as np
import pytest

from monitor.framework.chainage.estimate import Positions
from monitor.framework.chainage.locator import Locator
from monitor.framework.line import Line, Start
from tests.support.mapped_runs import RATE_HZ, course, feature, run, write_map

MAIN = course(9000)
STEADY = [(0, 15), (30, 22), (200, 22)]
NO_FIX = complex(np.nan, np.nan)


@pytest.fixture
def main(tmp_path):
    return Line(map=write_map(tmp_path, feature("Main", 12_000, 21_000, MAIN)))


def located(line, ride, lag_m=1000):
    """The positions of each second, and the true length along the course then."""
    estimates = Locator(line, RATE_HZ).follow(ride.block())
    paths_m = np.array([estimate.path_m for estimate in estimates])
    later = np.searchsorted(paths_m, paths_m + lag_m).clip(np.arange(len(paths_m)), len(paths_m) - 1)
    found = [
        estimates[index].at(np.array([own.path_m]), np.array([own.travel_m]))
        for index, own in zip(later, estimates, strict=True)
    ]
    return Positions(*np.hstack(found)), ride.along_m[RATE_HZ - 1 :: RATE_HZ]


@pytest.mark.parametrize("facing", [1, -1])
@pytest.mark.parametrize("drawn", [1, -1])
def test_either_way_through_a_tunnel(tmp_path, facing, drawn):
    line = Line(map=write_map(tmp_path, feature("Main", *(12_000, 21_000)[::drawn], MAIN[::drawn])))
    ride = run(MAIN, 4500, STEADY, facing, seed=facing + 2 * drawn + 3)
    ride.fixes_m[ride.during(0, 12) | ride.during(70, 130)] = NO_FIX
    found, along_m = located(line, ride)
    error_m = found.place_m - 12_000 - along_m
    assert np.abs(error_m).max() < 6
    assert (np.abs(error_m) < 3 * found.sigma_m).all() and found.sigma_m.max() < 5
    assert (found.facing == facing).all()


def test_the_stated_uncertainty_holds_and_grows_in_a_tunnel(main):
    shares = []
    for seed in range(8):
        ride = run(MAIN, 500, [(0, 15), (30, 22), (120, 22)], seed=seed, gain=0.97 + seed / 100)
        ride.fixes_m[ride.during(50, 100)] = NO_FIX
        found, along_m = located(main, ride, lag_m=0)
        shares.append(((found.place_m - 12_000 - along_m) / found.sigma_m)[10:])
        assert found.sigma_m[99] > 1.5 * max(found.sigma_m[49], found.sigma_m[110])
    assert 0.5 < np.sqrt(np.mean(np.square(shares))) < 1.2


@pytest.mark.parametrize("fault", ["jumps", "ahead", "aside", "frozen", "zeros", "first"])
def test_wrong_fixes_do_not_move_it(main, fault):
    ride, spoilt = run(MAIN, 500, STEADY), run(MAIN, 500, STEADY)
    when = ride.during(0, 2) if fault == "first" else ride.during(80, 120)
    ride.fixes_m[when] = NO_FIX
    spoilt.fixes_m[when] = {
        "jumps": spoilt.fixes_m + 400 * np.exp(1j * np.arange(len(when)) ** 2),
        "ahead": run(MAIN, 540, STEADY).fixes_m,
        "aside": spoilt.fixes_m + 70j,
        "frozen": np.full(len(when), ride.fixes_m[79 * RATE_HZ + 7]),
        "zeros": 0 * spoilt.fixes_m + 60 * 111_319.5 - 0.02j * 110_574.3,
        "first": run(MAIN, 3000, STEADY).fixes_m,
    }[fault][when]
    without, found = located(main, ride)[0], located(main, spoilt)[0]
    assert found.place_m == pytest.approx(without.place_m, abs=0.5)
    assert found.sigma_m.max() < 5


def test_reflections_in_a_station_do_not_move_it_however_long_it_stands(main):
    speeds = [(0, 20), (40, 20), (60, 0), (200, 0), (220, 20), (240, 20)]
    ride = run(MAIN, 500, speeds)
    ride.fixes_m[ride.during(62, 200)] = run(MAIN, 535, speeds).fixes_m[ride.during(62, 200)]
    found, along_m = located(main, ride, lag_m=0)
    assert np.abs(found.place_m - 12_000 - along_m)[10:].max() < 6


def test_it_goes_back_in_reverse_and_allows_for_the_antenna_and_its_delay(main):
    ride = run(MAIN, 3000, [(0, 20), (50, 20), (90, -20), (150, -20)], -1, antenna_m=-17, delay_s=0.6)
    found, along_m = located(Line(map=main.map, antenna_ahead_m=-17, fix_delay_s=0.6), ride)
    assert np.abs(found.place_m - 12_000 - along_m).max() < 6
    assert (found.facing == -1).all()


def test_after_a_tow_while_switched_off_the_fixes_overrule_the_stored_chainage(main):
    ride = run(MAIN, 6000, [(0, 0), (20, 0), (40, 20), (80, 20)], -1)
    line = main.resumed_at(Start("Main", 12_300.0, 1, 2.0, 1.0))
    at_once, along_m = located(line, ride, lag_m=0)
    assert at_once.place_m[2] == pytest.approx(12_300) and at_once.place_m[10] == pytest.approx(18_000, abs=6)
    assert (np.abs(at_once.place_m - 12_000 - along_m) < 3 * at_once.sigma_m)[10:].all()
    assert np.abs(located(line, ride)[0].place_m - 12_000 - along_m).max() < 6


@pytest.mark.parametrize("reading", [0.0, np.nan])
def test_a_tow_with_the_odometer_off_is_found_out(main, reading):
    ride = run(
        MAIN, 500, [(0, 20), (40, 20), (60, 0), (70, 0), (80, 8), (150, 8), (160, 0), (230, 0), (260, 20)]
    )
    ride.speed_m_s[ride.during(65, 170)] = reading
    found, along_m = located(main, ride, lag_m=0)
    assert np.abs(found.place_m - 12_000 - along_m)[225:].max() < 7


def test_after_a_slide_the_uncertainty_covers_the_error_until_the_fixes_prevail(main):
    ride = run(MAIN, 500, STEADY)
    ride.speed_m_s[ride.during(80, 83)] *= 0.3
    found, along_m = located(main, ride, lag_m=0)
    error_m = np.abs(found.place_m - 12_000 - along_m)
    assert (error_m < 3 * found.sigma_m)[90:].all() and error_m[150:].max() < 6


def test_fixes_alone_serve_without_a_speed(main):
    ride = run(MAIN, 6000, STEADY, -1)
    ride.speed_m_s[:] = np.nan
    found, along_m = located(main, ride, lag_m=0)
    assert np.abs(found.place_m - 12_000 - along_m)[10:].max() < 10


def test_a_typed_start_serves_where_no_fix_ever_comes(main):
    ride = run(MAIN, 4000, [(0, 20), (60, 20)], -1, gain=1.0)
    ride.fixes_m[:] = NO_FIX
    found, along_m = located(Line(map=main.map, start_m=16_000, direction="decreasing"), ride)
    assert found.place_m == pytest.approx(12_000 + along_m, abs=2)
    assert np.isinf(located(main, ride)[0].sigma_m).all()


BRANCH = course(4000, MAIN[2500], np.angle(MAIN[2501] - MAIN[2500]), lambda m: (m < 500) / -400)
VIA_BRANCH = np.append(MAIN[:2500], BRANCH)


def test_it_takes_the_branch_at_a_junction_and_not_the_line_beside(tmp_path):
    lines = [("Beside", 0, 9000, MAIN + 20j), ("Main", 12_000, 21_000, MAIN), ("Branch", 0, 4000, BRANCH)]
    line = Line(map=write_map(tmp_path, *(feature(*one) for one in lines)))
    found, along_m = located(line, run(VIA_BRANCH, 500, STEADY))
    for index, own, offset_m in ((1, along_m < 2500, 12_000), (2, along_m > 2700, -2500)):
        assert (found.map_line[own] == index).all()
        assert found.place_m[own] == pytest.approx(along_m[own] + offset_m, abs=6)


def test_it_goes_on_from_one_line_to_the_next_in_a_tunnel(tmp_path):
    parts = feature("West", 0, 2000, MAIN[:2001]), feature("East", 50_000, 57_000, MAIN[:1999:-1])
    ride = run(MAIN, 500, STEADY)
    ride.fixes_m[ride.during(60, 120)] = NO_FIX
    found, along_m = located(Line(map=write_map(tmp_path, *parts)), ride, lag_m=100)
    clear = (np.abs(along_m - 2000) > 10) & (along_m > 600)
    assert found.place_m[clear] == pytest.approx(
        np.where(along_m < 2000, along_m, 59_000 - along_m)[clear], abs=9
    )
    assert (found.facing == np.where(along_m < 2000, 1, -1))[clear].all()


def test_off_the_map_it_says_so_and_finds_its_way_back(main):
    ride = run(VIA_BRANCH, 1000, [(0, 22), (150, 22), (170, -22), (320, -22)])
    found, along_m = located(main, ride, lag_m=1500)
    assert np.isinf(found.sigma_m[along_m > 3000]).all() and np.isnan(found.map_line[along_m > 3000]).all()
    assert found.place_m[along_m < 2400] == pytest.approx(12_000 + along_m[along_m < 2400], abs=7)
    assert found.sigma_m[along_m < 2400].max() < 5


def test_beyond_the_end_of_the_map_it_has_no_chainage(main):
    found, along_m = located(main, run(course(12_000), 8000, [(0, 20), (90, 20)]))
    assert np.isinf(found.sigma_m[along_m > 9050]).all() and np.isfinite(found.sigma_m[along_m < 9000]).all()


@pytest.mark.parametrize("gain", [0.97, 1.0, 1.03])
def test_without_a_map_fixes_correct_the_scale(gain):
    ride = run(MAIN, 500, [(0, 15), (30, 22), (300, 22)], gain=gain)
    ride.fixes_m[ride.during(100, 140)] = NO_FIX
    ride.fixes_m[ride.during(200, 203)] += 150
    found, along_m = located(Line(start_m=20_000, direction="decreasing"), ride)
    error_m = np.abs(found.place_m - (20_500 - along_m))
    assert error_m.max() < 15  # The odometer alone is out by up to 195 m.
    assert (error_m < 3 * found.sigma_m + 2).all()


def test_a_point_older_than_the_knots_is_counted_back(main):
    *_, last = Locator(main, RATE_HZ).follow(run(MAIN, 500, STEADY).block())
    assert last.at(np.zeros(1)).place_m == pytest.approx(12_500, abs=10)


def test_estimates_depend_neither_on_the_blocks_nor_on_fixes_being_held(main):
    block = run(MAIN, 500, [(0, 20), (40, 20)]).block()
    whole = Locator(main, RATE_HZ).follow(block)
    for row in range(8, len(block)):
        block.values[row] = np.where(np.isnan(block.values[row]), block.values[row - 1], block.values[row])
    locator = Locator(main, RATE_HZ)
    cut = [one for start in range(0, len(block), 7) for one in locator.follow(block.cut(start, start + 7))]
    assert [one.knots.tolist() for one in cut] == [one.knots.tolist() for one in whole]
