"""An argument is declared once, and everything that lists the arguments agrees with that."""

import dataclasses
import inspect
import json

import numpy as np
import pytest
import xarray as xr

import xcpd
from tests.helpers import noise
from xcpd._engine import batch, options, outputs
from xcpd._engine.constraints import Penalised
from xcpd._engine.settings import Inputs, Settings
from xcpd._front import api
from xcpd._front.cli.parser import build_parser

DEFAULTS = {option.name: option.default for option in dataclasses.fields(options.Options)}


def keywords_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


def test_the_signatures_have_the_declared_defaults():
    assert keywords_of(xcpd.segment) == DEFAULTS
    assert keywords_of(xcpd.detect).items() <= DEFAULTS.items()
    assert set(options.Keywords.__annotations__) == set(DEFAULTS)


@pytest.mark.parametrize(
    ("function", "callee"), [(xcpd.segment, "_request"), (xcpd.detect, "_samples")]
)
def test_every_argument_is_passed_on(monkeypatch, function, callee):
    class Passed(Exception):
        pass

    def stop(*arguments):
        raise Passed(arguments[-1])

    monkeypatch.setattr(api, callee, stop)
    given = {name: object() for name in keywords_of(function) if name in DEFAULTS}
    with pytest.raises(Passed) as passed:
        function(None, **given)
    assert {name: getattr(passed.value.args[0], name) for name in given} == given


@pytest.mark.parametrize("name", [*DEFAULTS, "dim"])
def test_every_argument_is_a_flag(name):
    parsed = build_parser().parse_args(["segment", "store", f"--{name.replace('_', '-')}", "1"])
    assert name in vars(parsed)


def test_a_result_stores_every_option_of_a_series():
    stored = json.loads(xr.DataArray(noise(9), dims="time").cpd.segment(penalty=1).xcpd_settings)
    assert {option.name for option in dataclasses.fields(options.SeriesOptions)} <= set(stored)


def loop_applies(**given):
    settings = Settings.of(options.SeriesOptions(**given), Inputs([()]))
    return batch.serves(settings, Penalised(1.0), series=1000, length=100)


def test_the_compiled_loop_serves_costs_on_running_sums():
    assert loop_applies()
    assert loop_applies(cost="meanvar", min_size=5, missing="interpolate")
    for given in ({"cost": "l1"}, {"cost": "rbf"}, {"search": "binseg"}):
        assert not loop_applies(**given)


def test_the_compiled_loop_stands_aside_for_an_option_that_it_does_not_know(monkeypatch):
    assert not loop_applies(jump=2)
    monkeypatch.setattr(batch, "_OPTIONS_HEEDED", ("cost", "search", "missing"))
    assert loop_applies()
    assert not loop_applies(min_size=5)


@pytest.mark.parametrize("chunks", [None, {"trial": 30}])
def test_a_new_output_is_one_entry_in_the_table(monkeypatch, chunks):
    output = outputs.Output(
        "largest gain", np.float64, outputs.Per.SERIES, np.nan, lambda one: one.gain.max()
    )
    monkeypatch.setitem(outputs.OUTPUTS, "largest_gain", output)
    heights = np.arange(1.0, batch.FEWEST + 1)
    archive = xr.DataArray(heights[:, None] * [0, 0, 1, 1], dims=("trial", "time"))
    result = (archive.chunk(chunks) if chunks else archive).cpd.segment(penalty=0.5)
    assert result.largest_gain.values.tolist() == (heights**2).tolist()
    assert result.largest_gain.long_name == "largest gain"
