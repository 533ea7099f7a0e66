import json

from monitor.outputs.files.geojson import DefectMap


def test_the_map_is_whole_after_each_defect_and_leaves_out_those_without_a_position(tmp_path):
    path = tmp_path / "defects.geojson"
    path.write_text("an earlier run's")
    defects = DefectMap(path)
    defects.add({"subject": "level", "distance_m": 10})
    assert not path.exists()
    for count in (1, 2, 3):
        defects.add(
            {"subject": "twist", "limit_source": 'our "rule"]}', "latitude_deg": 59, "longitude_deg": count}
        )
        features = json.loads(path.read_text())["features"]
        assert [f["geometry"]["coordinates"] for f in features] == [[n + 1, 59] for n in range(count)]
    assert features[0]["properties"]["limit_source"] == 'our "rule"]}'
