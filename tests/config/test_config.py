import pytest

from firmware_bridge.errors import ConfigError
from monitor.config.loading import load_config, presets
from monitor.config.template import commented_config
from monitor.framework.section import FilePath, Section
from monitor.framework.toml_files import MAX_FILE_BYTES, read_toml, validate

SOFT_SPRINGS = "\n".join(
    f"vehicle.elements.primary_z_ws1_{side}.stiffness_N_per_m = 1000" for side in ("left", "right")
)


def written(tmp_path, text, name="mine.toml", encoding="utf-8"):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text(text, encoding=encoding)
    return tmp_path / name


def test_a_file_changes_one_value_of_a_preset_and_removes_a_sensor(tmp_path):
    text = 'extends = "Metro"\n[vehicle]\nbodies.car.mass_kg = 20000\nsensors.ws1_gz = false\n'
    mine, metro = load_config(written(tmp_path, text)).vehicle, load_config("metro").vehicle
    assert mine.bodies["car"].mass_kg == 20000
    assert mine.bodies["car"].inertia_kgm2 == metro.bodies["car"].inertia_kgm2
    assert set(metro.sensors) - set(mine.sensors) == {"ws1_gz"}


def test_a_file_extends_another_beside_it(tmp_path):
    written(tmp_path, 'extends = "metro"\nrate_hz = 250', "fleet/base.toml")
    config = load_config(written(tmp_path, 'extends = "base.toml"\nname = "unit 7"', "fleet/seven.toml"))
    assert (config.name, config.rate_hz) == ("unit 7", 250)


def test_a_path_starts_at_its_own_files_folder(tmp_path):
    class WithPath(Section):
        table: FilePath

    document = read_toml(written(tmp_path, 'table = "a.csv"'))
    assert validate(WithPath, document.tables, [document]).table == tmp_path / "a.csv"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_any_ordinary_encoding_gives_the_same_configuration(tmp_path, encoding):
    path = written(tmp_path, 'extends = "metro"\r\nname = "Zürich"\r\n', encoding=encoding)
    assert load_config(path).name == "Zürich"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rate_hertz = 100", ["rate_hertz", "did you mean 'rate_hz'"]),
        ("vehicle.bodies.car.mass = 1", ["key vehicle.bodies.car:", "did you mean 'mass_kg'"]),
        ("vehicle.bodies.car.mass_kg = -1", ["key vehicle.bodies.car.mass_kg:", "greater than 0", "-1"]),
        ("vehicle.bodies.car.mass_kg = nan", ["key vehicle.bodies.car.mass_kg:"]),
        ("vehicle.bodies.car.mass_kg = true", ["key vehicle.bodies.car.mass_kg:"]),
        ('vehicle.bodies.car.centre_m = [0, "a", 1]', ["key vehicle.bodies.car.centre_m[1]:"]),
        ("vehicle.bodies.motor.mass_kg = 5", ["key vehicle.bodies.motor.inertia_kgm2:", "required"]),
        ("vehicle.sensors.ws1_gz.noise_rms = 0", ["key vehicle.sensors.ws1_gz.noise_rms:"]),
        ('vehicle.sensors.ws1_gz.body = "bogi1"', ["sensors.ws1_gz.body", "did you mean 'bogie1'"]),
        ("vehicle.bodies.car.mass_kg = 23.5", ["bodies.car.mass_kg", "in kg"]),
        ("vehicle.bodies.ws1.centre_m = [6625, 0, 410]", ["bodies.ws1.centre_m", "in metres"]),
        ("vehicle.sensors.ws1_gz.at_m = [0, 0, 0]", ["sensors.ws1_gz.at_m", "6.6 m from the centre of ws1"]),
        ("vehicle.contact.wheel_radius_m = 410", ["key vehicle.contact.wheel_radius_m:"]),
        (SOFT_SPRINGS, ["along z on ws1", "in N/m"]),
        ('vehicle.kind = "boat"', ["key vehicle:", "'rail'", "'boat'"]),
        ("[monitors.overspeeed]", ["key monitors.overspeeed:", "did you mean 'overspeed'"]),
        ("[monitors.overspeed]\nlimit_m_s = 0", ["key monitors.overspeed.limit_m_s:"]),
        ("[monitors.broken]", ["key monitors.broken:", "no_such_module"]),
        ('monitors = ["overspeed"]', ["key monitors:", "[monitors."]),
        ("format_version = 2", ["key format_version:", "upgrade"]),
        ("rate_hz = = 3", ["not valid TOML", "line 2"]),
    ],
)
def test_an_error_names_the_file_and_the_key_and_suggests_the_fix(tmp_path, toy_plug_ins, text, expected):
    with pytest.raises(ConfigError) as refusal:
        load_config(written(tmp_path, f'extends = "metro"\n{text}'))
    assert all(part in str(refusal.value) for part in ["mine.toml", *expected]), refusal.value
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "is empty"),
        ('extends = "metor"', "did you mean 'metro'"),
        ('extends = "mine.toml"', "extend each other"),
        ("#\n" * MAX_FILE_BYTES, "larger than"),
    ],
    ids=["empty", "misspelt", "circle", "huge"],
)
def test_a_file_that_is_no_configuration_is_refused(tmp_path, text, expected):
    with pytest.raises(ConfigError, match=expected):
        load_config(written(tmp_path, text))


@pytest.mark.parametrize("preset", presets())
def test_what_init_writes_reads_back_as_the_preset(tmp_path, preset):
    config = load_config(preset)
    assert load_config(written(tmp_path, commented_config(config))).model_dump() == config.model_dump()


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"mass_kg": 1.4}, "in kg"),
        ({"front_axle_m": 1397}, "front_axle_m"),
        ({"rear_tyres": {"cornering_stiffness_N_per_rad": 3100}}, "not degree"),
    ],
)
def test_a_cars_sheet_in_other_units_is_refused(change, expected):
    with pytest.raises(ConfigError, match=expected):
        load_config("sedan", {"vehicle": change})


def test_init_names_the_keys_that_have_no_default():
    text = commented_config(load_config("metro", {"monitors": {"track_uio_lateral": {}}}))
    assert "# Not set: top_speed_kmh. Track passed faster" in text
    assert "# Not set: level_limits." in text
