"""The examples in docs/filters.md run, the C ones against an installed copy of the library."""

import re
import subprocess
import sys
from pathlib import Path

from cmake import CMAKE_BIN_DIR

ROOT = Path(__file__).parents[3]
CMAKE = Path(CMAKE_BIN_DIR) / "cmake"
USER_PROJECT = """
cmake_minimum_required(VERSION 3.20)
project(user C)
find_package(ridewatch REQUIRED)
add_executable(track track.c)
target_link_libraries(track ridewatch::core)
"""


def examples(language):
    manual = (ROOT / "docs" / "filters.md").read_text(encoding="utf-8")
    found = re.findall(rf"```{language}\n(.*?)```", manual, re.DOTALL)
    assert found
    return found


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_python_examples(tmp_path):
    (tmp_path / "square.c").write_text(examples("c")[0])
    run(tmp_path, "cc", "-shared", "-fPIC", "-I", ROOT / "core_c" / "include", "square.c", "-o", "square.so")
    run(tmp_path, sys.executable, "-c", "\n".join(examples("python")))


def test_c_example_with_the_installed_float32_library(tmp_path):
    (tmp_path / "track.c").write_text(examples("c")[1])
    (tmp_path / "CMakeLists.txt").write_text(USER_PROJECT)
    run(
        tmp_path,
        CMAKE,
        "-S",
        ROOT / "core_c",
        "-B",
        "core",
        "-DRIDEWATCH_TESTS=OFF",
        "-DRIDEWATCH_FLOAT32=ON",
    )
    run(tmp_path, CMAKE, "--build", "core")
    run(tmp_path, CMAKE, "--install", "core", "--prefix", "prefix")
    run(tmp_path, CMAKE, "-S", ".", "-B", "user", f"-DCMAKE_PREFIX_PATH={tmp_path / 'prefix'}")
    run(tmp_path, CMAKE, "--build", "user")
    run(tmp_path, tmp_path / "user" / "track")


def test_designed_gains_run_without_scipy(tmp_path):
    script = "import ridewatch, sys; ridewatch.SteadyStateKalmanFilter(1, 1, K=0.5).run([1]); "
    run(tmp_path, sys.executable, "-c", script + "assert 'scipy.linalg' not in sys.modules")
