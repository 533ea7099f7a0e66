import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def private_gain_cache(tmp_path_factory):
    """Tests share designed gains with each other, but never with the user's own runs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RIDEWATCH_CACHE", str(tmp_path_factory.mktemp("gains")))
        yield
