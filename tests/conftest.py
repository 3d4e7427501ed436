import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def strips():
    """The folder of real strip data, which has no licence and so is not in the repository."""
    if not (folder := os.environ.get("COGTABLES_STRIPS")):
        pytest.skip("needs real strip data: set COGTABLES_STRIPS to its folder")
    return Path(folder)
