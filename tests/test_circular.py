"""The cost "circular": angles wrap, and come in several units."""

import numpy as np
import pytest
import xarray as xr

import xcpd
from tests import oracle
from tests.catalogue import each_penalty
from tests.helpers import assert_same, found, listed, noise
from xcpd.costs import Circular

DEGREES = Circular(period=360)


def wind(levels, length=100, seed=0, spread=8):
    return (np.repeat(levels, length) + spread * noise(len(levels) * length, seed=seed)) % 360


def labelled(values, units):
    return xr.DataArray(values, dims="time", attrs={"units": units})


def two_vanes():
    """One in degrees that veers at 100, and one in radians that veers at 200."""
    first, second = wind([0, 60, 60]), np.radians(wind([355, 355, 80], seed=1))
    return xr.Dataset({"a": labelled(first, "degree"), "b": labelled(second, "rad")})


@each_penalty
def test_wind_about_north_is_no_change_and_a_veer_is_one(penalty):
    if penalty == "aic":  # it cuts up any noise, but should do so alike in every direction
        north = found(wind([0] * 3), cost=DEGREES, penalty=penalty)
        assert north == found(wind([180] * 3), cost=DEGREES, penalty=penalty)
        return
    assert found(wind([0] * 3), cost=DEGREES, penalty=penalty) == []
    assert found(wind([0, 0, 50]), cost=DEGREES, penalty=penalty) == [200]


@pytest.mark.parametrize(
    ("period", "spellings"),
    [
        (360, "degree|degrees|Degrees|deg|°|degrees_true|degree_N|degreesE|degT|arc_degree"),
        (360, "degrees_north|angular_degree|degrees clockwise from north|deg (true)|arcdeg"),
        (2 * np.pi, "rad|radian|radians|1|"),
        (400, "gon"),
        (1, "turn|revolutions"),
    ],
)
def test_the_units_give_the_period(period, spellings):
    degrees = wind([0, 90])
    expected = oracle.total(oracle.circular(degrees[:, None], 360), [100], 200)
    for units in spellings.split("|"):
        result = xcpd.detect(labelled(degrees * period / 360, units), cost="circular", penalty=1)
        assert (result.breakpoints.tolist(), result.cost) == ([100], pytest.approx(expected))


@pytest.mark.parametrize("units", ["m/s", "degC", "degrees_Celsius", "deg/s", "degree s-1", "h"])
def test_other_units_need_a_period(units):
    hours = labelled(wind([0, 90]) / 15, units)
    with pytest.raises(ValueError, match="needs angles"):
        hours.cpd.segment(cost="circular")
    assert listed(hours.cpd.segment(cost=Circular(24), penalty=1)) == [[100]]


def test_quantities_bring_their_units():
    pint = pytest.importorskip("pint")
    quantity = pint.Quantity(wind([0, 90]), "degree")
    array, options = xr.DataArray(quantity, dims="time"), {"cost": "circular", "penalty": 1}
    assert found(quantity, **options) == found(array, **options) == [100]
    assert listed(array.cpd.segment(**options)) == [[100]]
    best = xcpd.cost_by_count(quantity, cost="circular", max_breakpoints=1)
    assert best.breakpoint_index.values.max() == 100


def test_each_variable_has_its_own_units():
    vanes, options = two_vanes(), {"cost": "circular", "penalty": 1}
    result = vanes.cpd.segment(evidence=True, **options)
    radians = np.c_[np.radians(vanes.a), vanes.b]
    assert listed(result) == [[100, 200]] == [found(vanes, **options)]
    assert result.cost == pytest.approx(oracle.total(oracle.circular(radians), [100, 200], 300))
    np.testing.assert_allclose(result.gain_share, np.eye(2), atol=0.01)
    assert_same(vanes.chunk(time=70).cpd.segment(evidence=True, **options), result)
    assert found(vanes.assign(a=vanes.a.copy(data=np.full(300, np.nan))), **options) == [200]


def test_an_absent_channel_leaves_the_other_searched_also_in_a_stream():
    vanes, options = two_vanes(), {"cost": "circular", "penalty": 1}
    vanes.a[150:] = np.nan
    result = xcpd.detect(vanes, **options)
    alone = [xcpd.detect(vanes[name], **options).cost for name in "ab"]
    assert result.breakpoints.tolist() == found(vanes, cost="circular") == [100, 200]
    assert result.cost == pytest.approx(sum(alone), rel=0.02)
    stream = xcpd.Stream(**options)
    pushed = [b for i in range(0, 300, 30) for b in stream.push(vanes.isel(time=slice(i, i + 30)))]
    assert [*pushed, *stream.finish()] == [100, 200]


def test_degrees_that_would_be_read_as_radians_get_a_warning():
    with pytest.warns(xcpd.SeriesWarning, match="may be degrees") as caught:
        found(wind([0, 90]), cost="circular", penalty=1)
    assert len(caught) == 1
    unwrapped = np.radians(wind([0, 90])) + 20 * np.pi
    assert found(labelled(unwrapped, "rad"), cost="circular", penalty=1) == [100]
    assert found(unwrapped, cost=Circular(2 * np.pi), penalty=1) == [100]


def test_gaps_are_filled_along_the_shorter_arc():
    gappy = [np.nan, 350, 350, np.nan, np.nan, np.nan, 10, 10, np.nan, 10]
    filled = np.array([350, 350, 355, 0, 5, 10, 10, 10, 10])[:, None]
    result = xcpd.detect(gappy, cost=DEGREES, missing="interpolate", penalty=1)
    assert result.cost == pytest.approx(oracle.circular(filled, 360)(0, 9))
    long = labelled(wind([0, 0, 90], 3000), "degrees")
    long[np.arange(9000) % 1500 > 1100] = np.nan
    options = {"cost": "circular", "missing": "interpolate", "penalty": 30}
    lazy = long.chunk(time=777).cpd.segment(memory="100kB", **options)
    assert_same(lazy, long.cpd.segment(**options))


def test_a_whole_weight_repeats_an_angle():
    angles, weights = wind([0], 20, spread=40), np.arange(20) % 3
    repeated = np.repeat(angles, weights)[:, None]
    result = xcpd.detect(angles, cost=DEGREES, weights=weights, n_breakpoints=0)
    assert result.cost == pytest.approx(oracle.circular(repeated, 360)(0, len(repeated)))


def test_what_would_not_wrap_is_refused():
    with pytest.raises(ValueError, match="drop scale="):
        found(wind([0]), cost=DEGREES, scale="noise")
    with pytest.raises(ValueError, match="which features are not"):
        found(wind([0] * 9), cost=DEGREES, features="motion")
    with pytest.raises(ValueError, match="period must be above 0"):
        Circular(0)
