import json
import os
from pathlib import Path

import pytest
from depot_files import save

from pyomo_reliable.cli import main

os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(scope="session")
def data_folder():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("RELIABLE_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; name their folder in RELIABLE_DATA")
    return folder


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    save()

    def command(line, *more):
        try:
            code = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            code = stop.code
        out, err = capfd.readouterr()
        return code, json.loads(out) if "--json" in line and out else out, err

    return command
