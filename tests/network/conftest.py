import pytest
from network.parties import Parties

collect_ignore = ["test_torch.py"]  # `make test-torch` names it


@pytest.fixture
def parties(tmp_path):
    """Makes keys and a roster for parties on loopback, and ends any process that it started."""
    made = Parties(tmp_path)
    yield made
    made.close()
