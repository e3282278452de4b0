import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from jaxtsad import InputError
from tests.report.results import spiky_result


@pytest.fixture(autouse=True)
def headless():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("spike", [0, 54_321, 100_002])
def test_thinning_keeps_a_one_row_spike_in_every_panel(spike):
    result = spiky_result(100_003, spikes=[spike])
    result.series.values[[7, 8, 9], 0] = np.nan, -30, np.inf
    marks, score, cpu, disk, heat = result.plot().axes
    for axes, extreme in ((score, result.scores[spike]), (disk, 50), (cpu, -30)):
        points = np.concatenate([path.vertices for path in axes.collections[0].get_paths()])
        assert len(points) < 2_000
        assert extreme in points[:, 1]
    assert heat.images[0].get_array().max() == 50**2
    (flagged,) = marks.collections[0].get_paths()
    assert flagged.vertices[:, 0].min() < spike < flagged.vertices[:, 0].max()


def test_a_wide_series_shows_the_channels_to_blame():
    figure = spiky_result(columns=[f"c{index}" for index in range(200)]).plot()
    assert figure.axes[-2].get_ylabel() == "c199"
    assert figure.axes[-1].get_yticklabels()[-1].get_text() == "c199"
    assert figure.axes[-1].images[0].get_array().shape[0] == 60


def test_time_runs_to_the_right_when_the_newest_row_is_first():
    times = pd.Series([f"day {300 - row}" for row in range(300)])
    axes = spiky_result(time_column=times, newest_first=True).plot().axes[-1]
    assert axes.get_xlim() == (299.5, -0.5)
    assert axes.xaxis.get_major_formatter()(100, 0) == "day 200"


@pytest.mark.parametrize(
    ("step", "date", "tick"), [("s", "2024-05-01", "00:01:40"), ("h", "", "2024-05-05 04:00:00")]
)
def test_a_date_that_all_rows_share_is_written_once(step, date, tick):
    axes = (
        spiky_result(time_column=pd.Series(pd.date_range("2024-05-01", periods=300, freq=step)))
        .plot()
        .axes[-1]
    )
    assert (axes.get_xlabel(), axes.xaxis.get_major_formatter()(100, 0)) == (date, tick)


@pytest.mark.parametrize("channels", ["disk", [1]])
def test_components_are_plotted_under_the_signal(channels):
    result = spiky_result()
    figure = result.plot_components(channels)
    drawn = {axes.get_ylabel(): axes.lines[0].get_ydata().max() for axes in figure.axes}
    assert drawn == {"Observed": 50, "Expected": 0, "Trend": 7}


def test_bad_requests_are_named():
    with pytest.raises(InputError, match="did you mean 'disk'"):
        spiky_result().plot_components(["dusk"])
    with pytest.raises(InputError, match="2 labels"):
        spiky_result().plot(labels=np.array([0, 1]))
    with pytest.raises(InputError, match="no rows"):
        spiky_result(0, spikes=[]).plot()
