import numpy as np
import pytest

import hushmean as hm

pytestmark = pytest.mark.filterwarnings("ignore::hushmean.PrivacyWarning")


def test_a_result_draws_its_own_states_with_no_title():
    values = np.random.default_rng(0).uniform(0, 10, (8, 2))
    result = hm.average(values, "ring", hm.PPAC(sigma=1.0), loss=0.2, trajectories=True, seed=1)
    states, error = (figure := result.plot(1)).axes
    drawn = np.transpose([line.get_ydata() for line in states.lines[:8]])
    np.testing.assert_array_equal(drawn, result.trajectories[: len(drawn), :, 1])
    assert np.ptp(drawn[-1]) < 0.05 and error.get_yscale() == "log"
    assert "true private values" in states.get_legend_handles_labels()[1]
    assert not any(axes.get_title("left") for axes in figure.axes)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert "data:image/png" in (page := result._repr_html_()) and "true private values" in page
    with pytest.raises(hm.InputError, match="column must be"):
        result.plot(2)


def test_masks_that_dwarf_the_values_are_drawn_about_the_result():
    result = hm.average([1000.0, 1001.0, 1005.0], "ring", loss=0.2, trajectories=True, seed=1)
    states = result.plot().axes[0]
    assert states.get_yscale() == "symlog" and states.get_ylabel().endswith("less 1,002")
    np.testing.assert_allclose(states.lines[3].get_ydata(), [-2, -1, 3], atol=1e-8)


def test_without_trajectories_no_value_is_drawn():
    result = hm.average([1.0, 2.0, 6.0], "ring")
    assert len(result.plot().axes) == 1 and "<img" not in result._repr_html_()


@pytest.mark.parametrize("values", [[0.0] * 3, np.arange(250.0)], ids=["equal", "many"])
def test_odd_runs_can_be_drawn(values):
    figure = hm.average(values, None, hm.Plain(rounds=1), trajectories=True).plot()
    assert len(figure.axes[0].lines) <= 102 and figure._repr_png_()
