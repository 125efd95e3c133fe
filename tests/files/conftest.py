import pytest


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """Save text or bytes, and give the path."""
    folder = tmp_path_factory.mktemp("files")

    def save(content, name="t.csv"):
        path = folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
