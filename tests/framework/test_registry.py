from pathlib import Path

from monitor.registry import BUILT_IN, monitor_type, monitors_with, part_of

ROOT = Path(__file__).parents[2]


def test_each_monitor_has_the_folder_of_its_name():
    for name in BUILT_IN:
        assert monitor_type(name).name == name
        assert monitor_type(name).__module__.endswith(f".{name}.monitor")


def test_fits_and_exports_are_found_in_the_folders():
    assert {"sideslip", "track_alignment_kf", "wheel_loads"} <= set(monitors_with("fit"))
    assert {"isolator", "sideslip", "track_uio_vertical"} <= set(monitors_with("export"))
    assert all(callable(part_of(name, "fit").identify) for name in monitors_with("fit"))
    assert all(callable(part_of(name, "export").core) for name in monitors_with("export"))


def test_the_monitors_c_files_can_share_one_folder_in_an_export():
    names = [path.name for path in (ROOT / "core_c" / "src" / "models").rglob("*.[ch]")]
    assert names
    assert len(set(names)) == len(names)
