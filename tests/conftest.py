import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HRVAE_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


def folder_from(variable, must_hold):
    folder = Path(os.environ.get(variable, ""))
    if not os.environ.get(variable) or not (folder / must_hold).exists():
        pytest.skip(f"needs real recordings: set {variable} to a folder that holds {must_hold}")
    return folder


@pytest.fixture(scope="session")
def shared_data():
    return folder_from("HRVAE_DATA", "stress-predict")


@pytest.fixture(scope="session")
def shared_formats():
    return folder_from("HRVAE_FORMATS", "expected.tsv")
