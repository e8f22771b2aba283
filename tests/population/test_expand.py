"""Single years of age from bands, and single calendar years from a few."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sksurvrel as sr
from sksurvrel import DataWarning, OutsideTableWarning, RateTable
from tests.helpers import attach
from tests.population.populations import abridge, curves_of, net_survival, old_patients, person_years, true_table

US = true_table("us", range(2000, 2003))


@pytest.mark.parametrize("name", ["slovenia", "us"])
@pytest.mark.parametrize("last", [80, 85])
@pytest.mark.parametrize("central", [False, True])
def test_an_abridged_table_gives_back_net_survival(name, last, central):
    truth = true_table(name)
    short, wanted = abridge(truth, last, central=central), net_survival(truth)[0]
    assert abs(net_survival(short)[0] - wanted) > 0.009
    assert net_survival(short.expand())[0] == pytest.approx(wanted, abs=0.003)


@pytest.mark.parametrize(("central", "error"), [(False, 0), (True, -0.004)])
def test_only_central_rates_leave_an_error_in_a_table_that_is_open_at_90(central, error):
    truth = true_table("slovenia")
    found = net_survival(abridge(truth, 90, central=central).expand())[0]
    assert found - net_survival(truth)[0] == pytest.approx(error, abs=0.001)


@pytest.mark.parametrize("width", [1, 5, 10])
def test_bands_keep_their_survival_and_the_open_one_its_life_expectancy(width):
    short = abridge(true_table("slovenia"), 80, width=width)
    before, after, starts = curves_of(short), curves_of(short.expand(124)), short.ages.astype(int)
    assert_allclose(*(np.add.reduceat(each, starts, axis=-1)[..., :-1] for each in (after, before)), rtol=1e-12)
    assert_allclose(person_years(after[..., 80:]).sum(axis=-1), 1 / before[..., 80], rtol=1e-5)
    assert (np.diff(after[..., 80:]) > 0).all()


@pytest.mark.parametrize("width", [1, 5])
@pytest.mark.parametrize("last", [75, 80, 85])
@pytest.mark.parametrize("is_open", [True, False])
def test_an_open_band_is_told_from_a_table_that_stops(width, last, is_open):
    short = abridge(US, last, width=width, is_open=is_open)
    table = short.expand()
    assert table == short.expand(open_band=is_open)
    assert (table == short.expand(open_band=False)) != is_open
    assert table.provenance.read_as.iloc[-1].endswith("all older ages" if is_open else "one band")
    assert_allclose(curves_of(table)[..., 40 : last + 11], curves_of(US)[..., 40 : last + 11], rtol=0.1)


def test_a_rate_that_was_carried_forward_is_replaced():
    rates = abridge(US, 85).to_frame()
    rates["rate"] = rates.rate.where(rates.age < 85).ffill()
    assert_allclose(curves_of(RateTable.from_frame(rates).expand())[..., 80:96], curves_of(US)[..., 80:96], rtol=0.1)


@pytest.mark.parametrize("name", ["slovenia", "us"])
def test_a_whole_table_keeps_its_rates(name):
    table = sr.datasets.load_ratetable(name)
    longer = table.expand()
    assert (longer.ages[-1], longer.year_starts, longer.strata) == (110, table.year_starts, table.strata)
    assert_allclose(curves_of(longer)[..., : len(table.ages)], curves_of(table)[..., : len(table.ages)], rtol=1e-12)
    assert_allclose(curves_of(longer.expand(100)), curves_of(longer), rtol=1e-12)


def test_the_new_last_age_is_open_too():
    short = abridge(US, 80)
    assert_allclose(curves_of(short.expand(90))[..., 90], curves_of(abridge(short.expand(), 90))[..., 90], rtol=1e-3)


def test_what_cannot_be_expanded_is_refused_and_an_odd_open_band_warns():
    rates = abridge(US, 85).to_frame()
    for frame, message in [
        (rates.query("age < 50"), "at least 60"),
        (rates.assign(rate=0.02), "do not rise"),
        (rates.replace({"age": {1: 0.5}}), "whole years"),
    ]:
        with pytest.raises(ValueError, match=message):
            RateTable.from_frame(frame).expand()
    for name, value in [("max_age", 99.5), ("max_age", 40_000), ("open_band", "yes")]:
        with pytest.raises(ValueError, match=name):
            US.expand(**{name: value})
    with pytest.warns(DataWarning, match=r"open band 85\+ is 2"):
        RateTable.from_frame(rates.assign(rate=rates.rate * np.where(rates.age == 85, 2.2, 1))).expand()


@pytest.mark.parametrize(("last", "width"), [(80, 5), (85, 5), (85, 1)])
def test_old_patients_on_a_short_table_are_told_to_expand_it(last, width):
    short, (X, y) = abridge(true_table("slovenia"), last, width=width), old_patients()
    with pytest.warns(OutsideTableWarning, match=rf"last age is {last}.*expand\(\)"):
        sr.NetSurvival().fit(attach(X, short), y)
    sr.NetSurvival().fit(attach(X, short.expand()), y)


def by_year(years, rates):
    return RateTable.from_frame(pd.DataFrame({"age": 0, "year": years, "rate": rates}), strata=())


def test_years_change_by_a_steady_factor_and_given_years_keep_their_rates():
    table = by_year([2000, 2002, 2005, 2007], [0.04, 0.01, 0.08, 0]).interpolate_years()
    assert table.years.tolist() == list(range(2000, 2008))
    assert_allclose(table.to_frame().rate, [0.04, 0.02, 0.01, 0.02, 0.04, 0.08, 0.04, 0])
    slovenia = sr.datasets.load_ratetable("slovenia")
    assert_array_equal(
        curves_of(slovenia.interpolate_years())[:, slovenia.years.astype(int) - 1930], curves_of(slovenia)
    )
    assert US.interpolate_years() == US
    assert by_year([2000], [0.1]).interpolate_years() == by_year([2000], [0.1])


def test_the_mean_of_a_period_stands_at_its_middle():
    table = by_year([2000, 2005], [0.032, 0.001]).interpolate_years(at="middle")
    assert_allclose(table.to_frame().rate * 1000, [32, 32, 32, 16, 8, 4, 2, 1, 1, 1])
    with pytest.raises(ValueError, match="at must be"):
        table.interpolate_years(at="end")
