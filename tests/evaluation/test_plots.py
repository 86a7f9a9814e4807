import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import synthlib as sl


def test_the_interval_plot_draws_the_intervals(fits):
    ax = sl.plot_intervals(fits, coefficients=["z"], level=0.8, ax=Figure().subplots())
    for bars, fit in zip(ax.collections, fits.values(), strict=True):
        [segment] = bars.get_segments()
        np.testing.assert_allclose(segment[:, 0], fit.conf_int(0.8).iloc[2])
    with pytest.raises(sl.SynthlibError, match="response must be one of 'y'"):
        sl.plot_intervals(fits, response="x")


@pytest.mark.parametrize("statistic", ["determinant", "wilks"])
def test_the_null_law_plot_is_a_density_shaded_on_the_right_side(statistic):
    law = sl.null_law("plugin", n=30, p=3, responses=2, statistic=statistic)
    ax = sl.plot_null_law(law, 0.5, ax=Figure().subplots())
    x, density = ax.lines[0].get_data()
    assert np.trapezoid(density, np.log(x)) == pytest.approx(1, abs=0.02)
    shaded = ax.collections[0].get_paths()[0].vertices[:, 0]
    assert (law.cdf(shaded) < 0.05).all() == (statistic == "wilks")
    assert (law.sf(shaded) < 0.05).all() == (statistic != "wilks")


def test_the_frontier_has_a_line_for_each_mechanism():
    table = pd.DataFrame(
        {
            "method": ["pps", "plugin", "pps"],
            "copies": [5, 1, 1],
            "r": [3, 2, 1],
            "u": [6, 5, 4],
        }
    )
    ax = sl.plot_risk_utility(table, risk="r", utility="u", ax=Figure().subplots())
    assert [line.get_xydata().tolist() for line in ax.lines] == [
        [[4, 1], [6, 3]],
        [[5, 2]],
    ]


def test_the_plot_shows_shares_and_takes_labels_as_text():
    import matplotlib.pyplot as plt

    labels, days = [r"$\oops$", "b", "b", "b"], pd.date_range("1991-05-01", periods=4)
    data = pd.DataFrame({r"$\no$": labels, "day": days, "empty": np.nan})
    figure = sl.compare(data.iloc[[0, 0, 0, 1]], data).plot()
    figure.savefig(io.BytesIO())
    plt.close(figure)
    assert [bar.get_width() for bar in figure.axes[0].patches] == [
        0.25,
        0.75,
        0.75,
        0.25,
    ]
    assert figure.axes[1].get_xticklabels()[0].get_text().startswith("1991-05")
