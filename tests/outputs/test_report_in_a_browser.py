"""The report and the fleet's page, drawn by Chromium."""

import time
from contextlib import closing

import numpy as np
import pytest

from monitor.config.loading import load_config
from monitor.fleet.server import FleetServer
from monitor.fleet.store import FleetStore
from monitor.framework.monitor import Monitor, Setup
from monitor.framework.records import AlarmEvent, Column, Plot
from monitor.outputs.report.page import Report
from monitor.supervisor.pipeline import Pipeline, Results
from monitor.supervisor.session import RunSummary
from tests.support.browser import open_browser
from tests.support.daemons import eventually
from tests.support.messages import DAY_S, message, riding, rough_spot, rough_track, sections, with_dip
from tests.support.report_pages import ReportPage

MARKUP = "<b>x</b></script><img src=x>"
PLAN_MARKS = "#plan .scatterlayer .point:not([style*='opacity: 0;'])"
DIP_MM, START_M = -17.0, 150_000.0


class Gauge(Monitor):
    """Stands in for a track monitor; the test hands its rows to the report."""

    name, purpose = "gauge", MARKUP
    needs = start = step = None
    finished = False

    def columns(self):
        names = ("distance_m", "place_m", "latitude_deg", "longitude_deg", "level", "sigma", MARKUP)
        return [Column(name, "m" if name.endswith("_m") else MARKUP, "") for name in names]

    def plots(self):
        level = Plot("Level", ("level",), {"level": "sigma"}, [("alert", -10)], (MARKUP,))
        return [Plot(MARKUP, ("sigma",)), level, Plot("Chosen late", (MARKUP if self.finished else "sigma",))]


def write_report(folder, place_m_of, length_m):
    pipeline = Pipeline(load_config("car-body"))
    pipeline.monitors = {"gauge": (gauge := Gauge(Setup(None, None, None, 1)))}
    level_mm = with_dip(rough_track(1, length_m), dip_m := length_m / 4, DIP_MM)
    distance_m = 0.25 * np.arange(len(level_mm))

    def position(at_m):
        return 57 + 0.2 * np.sin(at_m / 4e4), 15 + 1e-5 * at_m

    columns = [
        distance_m,
        place_m_of(distance_m),
        *position(distance_m),
        level_mm,
        0.2 + 0 * level_mm,
        level_mm,
    ]
    evidence = dict(zip(("latitude_deg", "longitude_deg"), position(dip_m), strict=True))
    alarm = AlarmEvent(9.0, "gauge", MARKUP, "raised", "intervention", MARKUP, dip_m, evidence)
    report = Report(folder, pipeline)
    report.write(None, Results({"gauge": np.column_stack(columns)}, [alarm]))
    gauge.finished = True
    report.close(RunSummary(MARKUP, MARKUP, 1, 0.0, 1.0, {"gauge": {}}, {}, {}, None))
    return report.path.as_uri()


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with open_browser(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def test_an_engineer_zooms_from_100_km_to_one_defect(browser, tmp_path):
    page = ReportPage(browser, write_report(tmp_path, lambda run_m: START_M - run_m, 100_000))
    first, level, late = page.all(".panel .plot")
    ((start_m, end_m),) = whole = page.ranges()
    assert (start_m, end_m) == pytest.approx((START_M - 100_000, START_M), abs=1)
    for plot in (level, late):
        assert min(page.drawn_values(plot)) == pytest.approx(DIP_MM, abs=0.02)

    page.drag(first, 0, 100)
    ((from_m, to_m),) = page.ranges()
    assert (from_m, to_m) == pytest.approx((100_000, 110_000), abs=700)
    page.drag(level, 0, -200, pan=True)
    assert (
        page.ranges()[0] == pytest.approx((from_m + 2000, to_m + 2000), abs=200) and len(page.ranges()) == 1
    )

    page.find("[data-spot]").click()
    dip_m = START_M - 25_000
    assert page.ranges() == [pytest.approx((dip_m - 60, dip_m + 60))] and page.in_sight(level)
    assert len(page.drawn_values(level)) > 120 / 0.25
    page.mouse_on(level.find_element("css selector", ".nsewdrag")).perform()
    assert [output.text for output in page.all(".key output")][:2] == ["0.200", "-17.00 ± 0.40"]
    assert page.find(".tools output").text.startswith("chainage 125,000.00 m · 57.11")

    page.wheel_with_ctrl(level, 250)
    assert np.ptp(page.ranges()) == pytest.approx(240, rel=0.01)
    page.mouse_on(level).double_click().perform()
    assert page.ranges() == whole

    # The middle of the route, on a plan where a pixel is 200 m.
    page.mouse_on(page.all("#plan .scatterlayer .point")[100]).pause(0.1).click().perform()
    assert np.mean(page.ranges()) == pytest.approx(100_000, abs=1500) and page.in_sight(first)
    page.mouse_on(page.find(PLAN_MARKS)).perform()
    assert eventually(lambda: page.all("#plan .hovertext"))[0].text == MARKUP
    page.mouse_on(page.find(PLAN_MARKS)).click().perform()
    assert page.ranges() == [pytest.approx((dip_m - 60, dip_m + 60))]
    assert (
        page.find("h1").text == page.find(".panel strong").text == page.find(".panel .ytitle").text == MARKUP
    )
    page.assert_kept_to_itself()


def test_a_run_that_turns_back_is_drawn_along_its_path(browser, tmp_path):
    page = ReportPage(browser, write_report(tmp_path, lambda run_m: 5000 - np.abs(run_m - 1200), 2000))
    assert page.find(".panel .xtitle").text == "distance run (m)"
    page.find(".tools input").send_keys("4000\n")
    assert page.ranges() == [pytest.approx((140, 260))]
    page.find("[data-move=on]").click()
    assert page.ranges() == [pytest.approx((200, 320))]


def test_the_fleet_s_served_page_explores_alike(browser, tmp_path):
    now_s, numbers, track_mm = time.time(), iter(range(1000)), rough_track(1, 1000)
    with closing(FleetStore(location := str(tmp_path / "fleet.sqlite"), create=True)) as store:
        for day in range(5):
            level_mm = with_dip(track_mm, 300, -11 - day)
            bodies = [
                *sections(level_mm, day, span_m=(0, 900), line=MARKUP),
                riding(2.0),
                rough_spot(700, line=MARKUP),
            ]
            store.take(
                [(MARKUP, message(b, next(numbers), now_s + (day - 4) * DAY_S).pack()) for b in bodies]
            )
    with closing(FleetServer("127.0.0.1", 0, location, 90)) as server:
        page = ReportPage(browser, server.url)
    for row, place_m in zip(page.all("[data-spot]"), (300, 700), strict=True):
        page.mouse_on(row).click().perform()
        assert page.ranges() == [pytest.approx((place_m - 60, place_m + 60), abs=1)]
        assert page.in_sight(page.find(".panel"))
    assert len(page.all(PLAN_MARKS)) == 2 and len(page.all("[data-figure] .main-svg .point")) >= 10
    assert page.find("[data-figure] .legendtext").text == MARKUP
    page.assert_kept_to_itself()
