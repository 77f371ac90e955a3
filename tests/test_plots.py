import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import xcpd
from tests.helpers import listed, noise
from tests.test_time_axis import AXES, two_series


@pytest.fixture(autouse=True)
def _close():
    yield
    pyplot.close("all")


def test_a_recording():
    archive = xcpd.datasets.gait_archive(2)
    result = archive.cpd.segment(features="motion").compute()
    top, bottom = result.cpd.plot(archive, truth=archive.truth, trial=2)
    assert (top.get_title(), top.get_ylabel(), bottom.get_xlabel()) == (
        "trial = 2",
        "acceleration [m/s²]",
        "time [s]",
    )
    assert [text.get_text() for text in top.get_legend().texts] == ["x", "y", "z"]
    shades, truth = bottom.collections
    assert [100 * path.vertices[0, 0] for path in shades.get_paths()] == pytest.approx(
        [0, *listed(result)[1]]
    )
    assert [100 * line[0, 0] for line in truth.get_segments()] == pytest.approx(
        archive.truth.values[1]
    )
    ax = pyplot.subplots()[1]
    assert result.sel(trial=1).cpd.plot(archive, truth=result, ax=ax) is ax
    assert len(ax.lines) == 6
    with pytest.raises(ValueError, match="choose it, as with trial=1"):
        result.cpd.plot(archive)


def test_a_long_recording_is_thinned_but_keeps_its_extremes():
    signal = xr.DataArray(noise(10**6), dims="time")
    (line,) = xcpd.from_breakpoints([5000], signal).cpd.plot(signal).lines
    assert len(line.get_ydata()) <= 4000
    assert (line.get_ydata().min(), line.get_ydata().max()) == (signal.min(), signal.max())


@pytest.mark.parametrize(
    "kind", sorted(AXES.keys() - {"nanosecond steps", "epoch nanoseconds", "ancient"})
)
def test_any_axis_and_any_name_can_be_drawn(kind):
    signal = two_series(AXES[kind]).assign_coords(trial=["$\\bad{$", "b"]).rename("$ per $")
    result = signal.cpd.segment(penalty=1)
    for ax in (result.cpd.plot(signal, trial="$\\bad{$", truth=[2]), result.cpd.plot_timeline()):
        ax.figure.canvas.draw()
        assert ax.get_xlabel().startswith("time")


@pytest.mark.filterwarnings("ignore::xcpd.SeriesWarning")
def test_the_timeline():
    signal = xr.DataArray([[0, 0, 5, 5, np.nan], [np.nan] * 5], dims=("trial", "time")).chunk()
    (mesh,) = signal.cpd.segment(penalty=1).cpd.plot_timeline().collections
    assert mesh.get_array().filled(-1).tolist() == [[0, 0, 1, 1, -1], [-1] * 5]


def test_the_path():
    path = xcpd.penalty_path([0, 0, 7, 7, 7, 2, 2])
    (line,) = path.cpd.plot_path().lines
    assert line.get_ydata().tolist() == [0, 0, 1, 1, 2, 2]
    assert line.get_xdata()[1:5] == pytest.approx([35.7, 35.7, 30, 30], abs=0.1)
