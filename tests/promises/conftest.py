import shutil

import pytest
from helpers_promises import RELEASE


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """The current folder, which holds a copy of all that the release wrote."""
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path
