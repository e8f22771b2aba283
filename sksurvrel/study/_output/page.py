"""The report as one web page. Every view is in it as plain HTML and SVG, and its script only shows and hides them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import jinja2
import pandas as pd

from sksurvrel import __version__
from sksurvrel.study._choices import headline_time, periods_of, stratum_names
from sksurvrel.study._output import charts, wording
from sksurvrel.study._output.charts import Row
from sksurvrel.study._run import StudyResults
from sksurvrel.study._sites import ALL_RECORDS

_SEXES = {"All": "Both", "female": "Women", "male": "Men"}
_MOST_LINES = 3


def page(results: StudyResults) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sksurvrel.study._output"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {name: getattr(wording, name) for name in ("percent", "signed", "years", "listing")}
    environment.filters["span"] = lambda label: label.replace("-", wording.DASH)
    environment.tests |= {"missing": pd.isna, "first_view": _Views.is_first}
    settings, views = results.settings, _Views(results)
    times, time = sorted(settings.analysis.times), headline_time(settings)
    drawn = times if len(times) <= _MOST_LINES else sorted({times[0], time, times[-1]})
    places = charts.period_places(periods_of(settings))
    sites = _sites(results, views, drawn, places)
    quality = results.quality[results.quality["records"].ne(0).fillna(True)].to_dict("records")
    notes = {
        f"{note.rstrip('.')}." for text in results.indicators["warnings"].unique() for note in text.split(". ") if note
    }
    return environment.get_template("report.html").render(
        settings=settings,
        measure=wording.measure_of(settings),
        standardised=settings.analysis.standard != "none",
        level=f"{100 * settings.analysis.confidence:g}%",
        times=times,
        time=time,
        drawn=drawn,
        periods=periods_of(settings),
        period_ticks=charts.period_ticks(places),
        views=views,
        sites=sites,
        view_keys=list(dict.fromkeys(key for site in sites for key in site["views"])),
        colours=dict(zip([each for each in drawn if each != time], ["first", "other"], strict=False)) | {time: "main"},
        flow=dict(zip(results.flow["step"], results.flow["count"], strict=True)),
        overall=[row for row in quality if row["site"] == ALL_RECORDS],
        by_site=[row for row in quality if row["site"] != ALL_RECORDS],
        methods=wording.methods(results),
        notes=sorted(
            note for note in notes if not note.startswith(("The standard error", "Fewer than", "One very old"))
        ),
        cautions=results.notes,
        settings_used=wording.settings_used(settings),
        inputs=results.inputs,
        version=__version__,
        chart=charts,
    )


def site_order(results: StudyResults) -> list[str]:
    """A group of all sites comes first, and another combined group after its last member."""
    combined = results.totals["site"]
    own = [site for site in results.indicators["site"].unique() if site not in combined]
    place = {site: float(position) for position, site in enumerate(own)}
    place |= {name: -1 if len(of) == len(own) else max(map(own.index, of)) + 0.5 for name, of in combined.items()}
    return sorted(place, key=place.__getitem__)


class _Views:
    """What the reader can choose: a level of each stratum. A view's key is their positions, and * stands for any."""

    def __init__(self, results: StudyResults) -> None:
        self.names = list(results.totals)[1:]
        self.unit = next(iter(stratum_names(results.settings, [results.settings.strata.funnel or ""])))
        self.levels = {}
        for name in self.names:
            column = results.indicators[name]
            self.levels[name] = list(dict.fromkeys([*results.totals[name], *column.sort_values().unique()]))

    def key(self, row: Row, *, any_unit: bool = False) -> str:
        return ".".join(
            "*" if any_unit and name == self.unit else str(self.levels[name].index(row[name])) for name in self.names
        )

    @staticmethod
    def is_first(key: str) -> bool:
        return set(key) <= set("0.*")

    @staticmethod
    def title(name: str) -> str:
        return (name[:1].upper() + name[1:]).replace("_", " ")

    @staticmethod
    def shown(name: str, level: str) -> str:
        return _SEXES[level] if name == "sex" else level


def _sites(results: StudyResults, views: _Views, drawn: Sequence[float], places: dict[str, float]) -> list[Any]:
    time, codes = headline_time(results.settings), wording.site_codes(results.settings)
    cells: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in results.indicators.to_dict("records"):
        cells[row["site"]][views.key(row)].append(row)
    changes = {} if results.changes is None else results.changes[results.changes["time"] == time].to_dict("records")
    change_of = {(row["site"], views.key(row)): row for row in changes}
    funnels = _funnels(results, views, time)
    axis = charts.TREND_AXIS
    sites, n_times = [], len(results.settings.analysis.times)
    for name in site_order(results):
        own = {}
        for key, rows in cells[name].items():
            lines = [[row for row in rows if row["time"] == each] for each in drawn]
            own[key] = {
                "periods": [rows[first : first + n_times] for first in range(0, len(rows), n_times)],
                "headline": next(row for row in rows[-n_times:] if row["time"] == time),
                "change": change_of.get((name, key)),
                "lines": [charts.trend(line, places, axis, intervals=line[0]["time"] == time) for line in lines],
            }
        members = results.totals["site"].get(name)
        everything = members is not None and len(members) == len(cells) - len(results.totals["site"])
        made_of = "All the sites of this report" if everything else wording.listing(members or [])
        about = made_of or codes.get(name, "").replace("-", wording.DASH)
        sites.append(
            {"name": name, "about": about, "codes": codes.get(name, ""), "combined": members is not None, "views": own}
            | {"ticks": axis.ticks(), "funnels": funnels[name]}
        )
    return sites


def _funnels(results: StudyResults, views: _Views, time: float) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = defaultdict(dict)
    if results.funnels is not None:
        table = results.funnels[(results.funnels["time"] == time) & results.funnels["compared"]]
        for _, units in table.groupby([name for name in results.totals if name != views.unit], observed=True):
            first = units.iloc[0]
            found[first["site"]][views.key(first, any_unit=True)] = charts.funnel_chart(units, views.unit)
    return found
