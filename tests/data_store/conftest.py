import pytest

from data_store import Store, read_files


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, name="data.csv", **options: read_files([write(content, name)], **options)


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")
