import numpy as np

from hushmean.protocol.noise.draws import SeededDraws
from hushmean.protocol.noise.laws import Normal
from hushmean.protocol.noise.portable import PortableNormal


class Extremes:
    def words(self, stream):
        ends = np.array([0, 2**12, 2**63, 2**64 - 2**13, 2**64 - 1], np.uint64)
        return np.repeat(ends, 5)[None] if stream else np.tile(ends, 5)[None]


def test_series_give_what_the_library_s_log_and_cos_do():
    for draws in (SeededDraws.for_nodes(1, np.arange(100), 1000), Extremes()):
        gap = PortableNormal().standard(draws, 0) - Normal().standard(draws, 0)
        assert np.abs(gap).max() < 1e-14
