import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """Finds a published data set by file name, and skips the test where it is absent."""

    def find(name):
        folder = os.environ.get("CAREPATH_DATA")
        if not folder or not (Path(folder) / name).is_file():
            pytest.skip(f"set CAREPATH_DATA to a folder that holds {name}")
        return Path(folder) / name

    return find
