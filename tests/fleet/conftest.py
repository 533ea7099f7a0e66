from contextlib import closing

import pytest

from tests.support import back_office
from tests.support.messages import ODD_NAME


@pytest.fixture(scope="session")
def broker():
    if not back_office.MOSQUITTO:
        pytest.skip("needs Debian's package mosquitto")
    with closing(back_office.Broker(["car", "other", ODD_NAME])) as running:
        yield running


@pytest.fixture(scope="session")
def postgres():
    if not back_office.POSTGRES_BIN.exists():
        pytest.skip("needs Debian's package postgresql")
    with closing(back_office.Postgres()) as running:
        yield running


@pytest.fixture(params=["sqlite", "postgresql"])
def place(request, tmp_path):
    """Of an empty store."""
    if request.param == "sqlite":
        return str(tmp_path / "fleet.sqlite")
    server = request.getfixturevalue("postgres")
    server.empty()
    return server.url()
