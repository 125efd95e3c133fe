"""Series and survived losses, with the peers in memory."""

import pytest
from network.core.series_schedules import Schedule, losses_within_the_limit, run_schedule


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_series_schedules(first):
    for seed in range(first, first + 100):
        run_schedule(seed)


def test_thirty_parties_with_losses_within_the_limit():
    schedules = (Schedule(seed, sizes=(30, 30)) for seed in range(100))
    losses_within_the_limit(next(s for s in schedules if s.survive in (3, 4) and not s.steps))
