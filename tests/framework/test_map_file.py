"""Maps as users save them, and the errors for those that cannot be used."""

import json

import pytest

from firmware_bridge.errors import ConfigError
from monitor.config.loading import load_config
from monitor.framework.chainage import map_file
from monitor.framework.chainage.line_map import degrees, earth_centred

POINTS = [[8.0, 47.0], [8.0, 47.01]]
PROPERTIES = {"name": "Süd", "start_m": 100, "end_m": 1212}


def feature(coordinates=POINTS, kind="LineString", **changes):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": PROPERTIES | changes, "geometry": geometry}


def load(folder, document, encoding="utf-8"):
    (folder / "maps").mkdir()
    text = document if isinstance(document, str) else json.dumps(document, ensure_ascii=False)
    (folder / "maps/line.geojson").write_text(text, encoding)
    (folder / "maps/base.toml").write_text("extends = 'metro'\n[line]\nmap = 'line.geojson'\n")
    (folder / "unit.toml").write_text("extends = 'maps/base.toml'\n[line]\nspeed_kmh = 60\n")
    return load_config(folder / "unit.toml").line.line_map


@pytest.mark.parametrize(
    ("document", "encoding"),
    [
        (feature(name="\xa0Süd\n"), "utf-8-sig"),
        ({"features": [feature([8.0, 47.0], "Point"), feature(start_m="100")]}, "utf-16"),
        (feature([[8.0, 47.0, 400], [8.0, 47.0, 400], [8.0, 47.01, 410]]), "utf-8"),
        (feature([[[8.0, 47.0], [8.0, 47.004]], [[8.0, 47.004], [8.0, 47.01]]], "MultiLineString"), "utf-8"),
    ],
)
def test_a_map_is_found_beside_the_file_that_names_it(tmp_path, document, encoding):
    (line,) = load(tmp_path, document, encoding).lines
    assert (line.name, line.start_m, line.end_m) == ("Süd", 100, 1212)
    assert line.length_m == pytest.approx(1111.71, abs=0.02)  # A degree of the meridian at 47 is 111,171 m.


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ('{"features": [\n}', "line 2, is not valid JSON"),
        ("[" * 100_000, "nests too deeply"),
        ([1], "is not GeoJSON"),
        ({"features": []}, "no feature that is a LineString"),
        ({"type": "LineString", "coordinates": POINTS}, "feature 1: it must be a Feature"),
        ({"features": [feature(), feature(end_m=None)]}, "feature 2: it needs the property end_m"),
        (feature(start_m="12+300"), r"start_m must be a number of metres, not '12\+300'"),
        (feature(name=None), "it needs the property name"),
        (feature(start_m=0.1, end_m=1.212), "drawn 1112 m long, but start_m and end_m lie 1.112 m apart"),
        (feature([[2_600_000, 1_200_000], [2_600_000, 1_201_112]]), "point 1 is .* export the map in WGS 84"),
        (feature([[8.0], [8.0, 47.0]]), r"a list of \[longitude, latitude\]"),
        (feature(None), r"a list of \[longitude, latitude\]"),
        (feature([[8.0, 47.0]]), "drawn 0 m long"),
        (feature([POINTS, POINTS], "MultiLineString"), "do not join"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_bad_map_is_refused_with_its_cause(tmp_path, document, words):
    with pytest.raises(ConfigError, match=rf"base.toml, key line.map: .*line.geojson.*{words}"):
        load(tmp_path, document)


def test_a_missing_or_huge_map_is_refused(tmp_path, monkeypatch):
    with pytest.raises(ConfigError, match=r"none\.geojson does not exist"):
        load_config("metro", {"line": {"map": str(tmp_path / "none.geojson")}})
    monkeypatch.setattr(map_file, "MAX_FILE_BYTES", 50)
    with pytest.raises(ConfigError, match="is larger than"):
        load(tmp_path, feature())


def test_a_line_may_cross_the_date_line(tmp_path):
    line_map = load(tmp_path, feature([[179.995, 0.0], [-179.995, 0.0]]))
    ((index, foot),) = line_map.near(point_m := earth_centred(0.0001, 180.0), 25)
    assert (index, *foot) == pytest.approx((0, 556.6, 11.06), abs=0.05)
    assert degrees(point_m) == pytest.approx((0.0001, 180.0))
