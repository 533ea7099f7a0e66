from tests.support.running import ridewatch


def test_check_reports_on_the_other_monitors(tmp_path, monkeypatch):
    record = tmp_path / "broken-1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[ridewatch.monitors]\nbroken = absent_module:Broken\n")
    (tmp_path / "bearing.toml").write_text('extends = "isolator"\n[monitors.broken]\nlimit = 1\n')
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    done = ridewatch("check", "--config", tmp_path / "bearing.toml")
    assert done.returncode and "absent_module" in done.stderr and "Traceback" not in done.stderr
    assert "isolator:" in done.stdout and "ready" in done.stdout
