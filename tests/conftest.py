import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(scope="session")
def data_folder():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("RELIABLE_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; name their folder in RELIABLE_DATA")
    return folder
