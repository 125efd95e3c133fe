from itertools import islice

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hushmean import Plain
from hushmean.protocol.mixing import fast_steps, left_by_smoothing, rounds_to_shrink
from hushmean.topology.spectrum import Slowest, Spectrum


def polynomial(spectrum, factor, modes):
    """What fast mixing leaves of each mode, after the rounds planned for this factor."""
    earlier = now = np.ones_like(modes)
    for step in islice(fast_steps(spectrum), rounds_to_shrink(factor, Plain(), spectrum)):
        mixed = now + step.gain * (modes - 1) * now
        earlier, now = now, earlier + step.momentum * (mixed - earlier)
    return now


@given(st.floats(-0.99, 0.0), st.floats(-5, -1), st.floats(1, 8), st.floats(1, 9))
def test_the_planned_rounds_shrink_every_mode_and_keep_the_mean(low, gap, apart, digits):
    high, others = 1 - 10**gap, 1 - apart * 10**gap
    modes = np.r_[np.linspace(low, others, 300), high, 1]
    left = polynomial(Spectrum(low, high, Slowest(high, others)), 10**digits, modes)
    assert np.abs(left[:-1]).max() <= 1.001 * 10**-digits
    assert left[-1] == 1


@given(st.floats(-0.99, 0.5), st.floats(-6, -2.6))
def test_the_opening_stage_takes_down_the_masks_as_planned(low, gap):
    modes = 1 - np.geomspace(10**gap, 1 - low, 1000)
    left = polynomial(Spectrum(low, 1 - 10**gap), 1.01, modes)
    assert ((1 - modes) * left**2).max() <= left_by_smoothing(10**gap)
