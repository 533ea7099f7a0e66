import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
# Hypothesis also draws the literals of whatever modules are loaded, which differ with the order of the tests.
providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture(autouse=True, scope="session")
def private_gain_cache(tmp_path_factory):
    """Tests share designed gains with each other, but never with the user's own runs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RIDEWATCH_CACHE", str(tmp_path_factory.mktemp("gains")))
        yield


@pytest.fixture
def toy_plug_ins(tmp_path, monkeypatch):
    """Installs the toy monitors as another distribution would, by entry points."""
    from tests.support.daemons import install_plug_ins

    site = install_plug_ins(
        tmp_path / "site",
        overspeed="tests.support.toy_monitors:Overspeed",
        follower="tests.support.toy_monitors:Follower",
        fragile="tests.support.fragile_monitors:Fragile",
        learner="tests.support.fragile_monitors:Learner",
        broken="no_such_module:Monitor",
    )
    monkeypatch.syspath_prepend(site)


@pytest.fixture
def vehicle(tmp_path, toy_plug_ins):
    from tests.support.daemons import Vehicle

    made = Vehicle(tmp_path)
    yield made
    made.close()


def pytest_addoption(parser):
    parser.addoption("--fail-on-skip", action="store_true", help="for CI, which installs all that tests need")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--fail-on-skip") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
