import re
from pathlib import Path

import numpy as np

from monitor import registry
from tests.support.running import run_monitor


def test_the_documented_plug_in_runs_and_filters(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "plug-ins.md").read_text()
    (tmp_path / "my_package.py").write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(registry.BUILT_IN, "smooth_speed", "my_package:SmoothSpeed")
    noisy = np.random.default_rng(1).normal(20, 0.2, 2000)
    smooth = run_monitor("sedan", "smooth_speed", {"speed_m_s": noisy})["speed_m_s"]
    assert np.abs(smooth[200:] - 20).std() < 0.05
