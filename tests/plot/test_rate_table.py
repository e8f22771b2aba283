"""The figure of a rate table."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sksurvrel import RateTable
from tests.population.populations import abridge, draw_counts, true_table

US = true_table("us", range(2000, 2003))
COUNTS = draw_counts(US, 50_000, 0, last=85, width=5)
TABLE = RateTable.from_counts(COUNTS)


def test_raw_rates_stand_beside_the_smooth_ones_also_after_pickling():
    display = pickle.loads(pickle.dumps(TABLE)).plot()
    assert [ax.get_title("left") for ax in display.axes_] == ["female", "male"]
    assert display.ax_.get_yscale() == "log"
    assert_allclose(display.lines_["male", "2002"].get_ydata(), TABLE.rate(age=np.arange(111), date=2002, sex="male"))
    own = COUNTS.query("sex == 'male' and year == 2002 and deaths > 0")
    assert_allclose(display.lines_["male", "2002, raw"].get_ydata(), own.deaths / own.population, rtol=1e-6)
    assert (display.data_.rate == 0).sum() == len(COUNTS.query("year != 2001 and deaths == 0")) > 0
    display.figure_.canvas.draw()


def test_ages_are_drawn_by_year():
    lines = TABLE.plot(age=[72, 90], where={"sex": "F"}).lines_
    assert_allclose(lines["Age 72"].get_ydata(), TABLE.rate(age=72, date=TABLE.years, sex="female"))
    own = COUNTS.query("sex == 'female' and age == 85")
    assert_allclose(lines["Age 90, raw"].get_ydata(), own.deaths / own.population, rtol=1e-6)


def test_bands_are_steps_and_a_table_needs_no_years_or_strata():
    rates = abridge(US, 85).to_frame().query("sex == 'male' and year == 2000")
    (line,) = RateTable.from_frame(rates, year=None, strata=()).plot().lines_.values()
    assert line.get_xdata()[:4].tolist() == [0, 1, 1, 5]
    assert_allclose(line.get_ydata()[::2], rates.rate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"year": 1990}, "from 2000 to 2002"),
        ({"year": 2000, "age": 70}, "not both"),
        ({"where": {"region": 1}}, "'sex'"),
        ({"where": {"sex": "x"}}, "'female', 'male'"),
    ],
)
def test_bad_choices_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        TABLE.plot(**options)


def test_many_strata_must_be_chosen_among():
    rates = pd.concat(US.to_frame().assign(region=region) for region in range(7))
    table = RateTable.from_frame(rates, strata=["sex", "region"])
    with pytest.raises(ValueError, match=r"14 panels.*where=\{'region': \[0, 1\]\}"):
        table.plot()
    assert len(table.plot(where={"region": [0, 1]}).axes_) == 4
