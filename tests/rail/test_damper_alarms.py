import numpy as np

from monitor.rail.damper_alarms import DamperAlarms, figures

NAMES = ("d_left", "d_right")
TOLD = 0.01**2 * np.eye(2)
UNTOLD = TOLD + 0.1**2 * np.array([[1, -1], [-1, 1]])


def events(*spells):
    alarms, found = DamperAlarms("m", alert=0.85, intervention=0.5), []
    for windows, health, covariance in spells:
        for _ in range(windows):
            found += alarms.update(0.0, figures(NAMES, np.array(health), covariance))
    return [(e.subject, e.severity if e.event == "raised" else e.event) for e in found]


def test_one_bad_window_or_an_unsure_figure_raises_nothing():
    assert events(*[(1, [0.5, 1], TOLD), (1, [1, 1], TOLD)] * 9) == []
    assert events((20, [0.8, 1], 25 * TOLD)) == []


def test_an_alarm_worsens_and_clears_only_well_above_its_limit():
    raised = [(5, [0.7, 1], TOLD), (5, [0.3, 1], TOLD), (30, [0.88, 1], TOLD)]
    assert events(*raised) == [("d_left", "alert"), ("d_left", "intervention")]
    assert events(*raised, (10, [1, 1], TOLD))[2:] == [("d_left", "cleared")]


def test_the_pair_is_named_until_the_side_is_told():
    assert events((9, [0.8, 0.9], UNTOLD)) == [("d", "alert")]
    narrowed = events((9, [0.8, 0.9], UNTOLD), (2, [1, 0.7], TOLD), (20, [0.8, 0.9], UNTOLD))
    assert narrowed == [("d", "alert"), ("d_right", "alert"), ("d", "cleared")]
