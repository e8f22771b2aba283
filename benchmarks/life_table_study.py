"""How well life tables are rebuilt from bands and from counts: python -m benchmarks.life_table_study [part] [seeds].

The truth is a bundled table. The measure is net survival (Pohar Perme) of the bundled colorectal patients aged 75 to
89, with the rebuilt table less that with the true one. The parts are expand, counts, regions, country and speed.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import sksurvrel as sr
from tests.population.populations import abridge, draw_counts, net_survival, true_table

TABLES = ("slovenia", "us")


def rates_of(table: sr.RateTable, ages: range) -> np.ndarray:
    return table.to_frame().query("age in @ages").rate.to_numpy()


def expand(_: int) -> None:
    print("table     open  closed bands   last rate   5 years: before  after   10 years: before  after")
    for name in TABLES:
        truth = true_table(name)
        wanted = net_survival(truth)
        for last in (80, 85):
            for width, central, is_open in ((5, 0, 1), (5, 1, 1), (1, 0, 1), (5, 0, 0), (1, 0, 0)):
                short = abridge(truth, last, width=width, central=central, is_open=is_open)
                before, after = net_survival(short) - wanted, net_survival(short.expand()) - wanted
                print(
                    f"{name:9} {last:4}  {width} {'central' if central else 'survival':12} "
                    f"{'open' if is_open else 'cut':16} {before[0]:+.4f} {after[0]:+.4f} {before[1]:+17.4f} "
                    f"{after[1]:+.4f}"
                )


def counts(n_seeds: int) -> None:
    print("150,000 people of each sex. Error at five years: mean, SD, largest, share within 0.005; raw rates' RMS")
    for name in TABLES:
        for years in (range(1994, 2011), [2000]):
            truth = true_table(name, years)
            wanted = net_survival(truth)[0]
            for last, width in ((100, 1), (85, 5), (80, 5)):
                drawn = [draw_counts(truth, 150_000, seed, last=last, width=width) for seed in range(n_seeds)]
                smooth, raw = (
                    np.array([net_survival(sr.RateTable.from_counts(one, smooth=how))[0] for one in drawn]) - wanted
                    for how in (True, False)
                )
                print(
                    f"{name:9} {len(years):2} years, bands of {width} to {last:3}+  {smooth.mean():+.4f} "
                    f"{smooth.std():.4f} {np.abs(smooth).max():.4f} {(np.abs(smooth) < 0.005).mean():4.0%}   "
                    f"{np.sqrt((raw**2).mean()):.4f}"
                )


def regional_counts(
    ratios: np.ndarray, people: int, seed: int, years: range = range(2000, 2010), **bands: int
) -> tuple[pd.DataFrame, list[sr.RateTable]]:
    rates = true_table("us", years).to_frame()
    tables = [sr.RateTable.from_frame(rates.assign(rate=rates.rate * ratio)) for ratio in ratios]
    drawn = [draw_counts(one, people, [seed, place], **bands).assign(region=place) for place, one in enumerate(tables)]
    return pd.concat(drawn), tables


def regions(n_seeds: int) -> None:
    print("30 regions of 5,000 people of each sex, 10 years. RMS error of log rates at 60 to 89, together and alone")
    ages = range(60, 90)
    for title, ratios in {
        "all alike": np.ones(30),
        "0.8 to 1.25": np.geomspace(1.25, 0.8, 30),
        "one at 1.3": np.append(1.3, np.ones(29)),
    }.items():
        together, alone, first = [], [], []
        for seed in range(max(n_seeds // 10, 1)):
            frame, tables = regional_counts(ratios, 5000, seed, last=85, width=5)
            fitted = sr.RateTable.from_counts(frame, strata=["region", "sex"])
            truth = np.array([rates_of(one, ages) for one in tables])
            errors = np.log(rates_of(fitted, ages).reshape(truth.shape) / truth)
            together.append(errors)
            first.append(ratios[0] * np.exp(errors[0].mean()))
            own = [rates_of(sr.RateTable.from_counts(frame[frame.region == place]), ages) for place in range(5)]
            alone.append(np.log(own / truth[:5]))
        together, alone = (np.sqrt(np.mean(np.square(each))) for each in (together, alone))
        print(f"{title:12} {together:.3f} {alone:.3f}   first region's ratio {np.mean(first):.3f} of {ratios[0]:.3f}")


def country(_: int) -> None:
    print("30 million people of each sex, 1985 to 2014. RMS error of log rates by age")
    truth = true_table("us", range(1985, 2015))
    groups = [(0, 1), (1, 15), (15, 30), (30, 60), (60, 85), (85, 95), (95, 100)]
    for last, width in ((100, 1), (85, 5)):
        fitted = sr.RateTable.from_counts(draw_counts(truth, 3e7, 0, last=last, width=width))
        errors = [np.log(rates_of(fitted, range(*ages)) / rates_of(truth, range(*ages))) for ages in groups]
        shown = (f"{a}-{b - 1}: {np.sqrt((e**2).mean()):.3f}" for (a, b), e in zip(groups, errors, strict=True))
        print(f"bands of {width} to {last}+ ", *shown, sep="  ")


def speed(_: int) -> None:
    for n_regions, last, width in ((1, 100, 1), (50, 85, 5), (250, 85, 5), (250, 100, 1)):
        ratios = np.geomspace(0.8, 1.25, n_regions)
        frame, _ = regional_counts(ratios, 50_000, 0, range(1995, 2015), last=last, width=width)
        start = time.process_time()
        sr.RateTable.from_counts(frame, strata=["region", "sex"])
        print(f"{2 * n_regions} strata, 20 years, {len(frame):,} rows: {time.process_time() - start:.1f} CPU seconds")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.DataWarning)
    warnings.simplefilter("ignore", sr.UnstableEstimateWarning)
    for part in (expand, counts, regions, country, speed):
        if sys.argv[1:2] in ([], [part.__name__]):
            part(int(sys.argv[2]) if len(sys.argv) > 2 else 40)
