from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def samples():
    """Real files written by other tools. They are not part of the repository."""
    if not (SHARED / "samples").is_dir():
        pytest.skip("the sample files in ../shared are absent")
    return SHARED / "samples"
