"""The report's page in headless Chromium."""

import shutil

import pandas as pd
import pytest

from tests.study.studies import sheet_of

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="test_page.py needs Chromium: apt-get install chromium")

# The text of each cell of each row that a reader sees.
ROWS = (
    "rows => rows.filter(row => row.checkVisibility()).map(row => [...row.cells].map(cell => cell.textContent.trim()))"
)
SEXES = {"Both": "All", "Women": "female", "Men": "male"}


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser, published):
    """Afterwards, it must have asked for nothing but itself, and have had no error."""
    page, requests, messages = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", messages.append)
    page.on("pageerror", messages.append)
    page.goto(address := (published / "report.html").as_uri())
    yield page
    page.close()
    assert (requests, messages) == ([address], [])


def rows(page, selector):
    return page.eval_on_selector_all(f"{selector} tbody tr:has(th)", ROWS)


def count(value):
    return "w" if pd.isna(value) else f"{value:,.0f}"


def estimate(row):
    if row.status == "suppressed":
        return "\N{EN DASH}"
    marks = {"merged": "m", "unstandardised": "u"}.get(row.status, "") + "*" * row.unstable
    return f"{100 * row.estimate:.1f}{marks} {100 * row.lower:.1f}\N{EN DASH}{100 * row.upper:.1f}"


def test_every_view_has_the_numbers_of_the_csv(page, published):
    table, seen = pd.read_csv(published / "indicators.csv"), 0
    order = page.locator("h3").all_text_contents()
    for shown, sex in SEXES.items():
        page.get_by_label("Sex").select_option(shown)
        for region in table["region"].unique():
            page.locator("select[name=region]").select_option(region)
            view = table[(table["sex"] == sex) & (table["region"] == region)]
            cells = [own for site in order for _, own in view[view["site"] == site].groupby("period")]
            assert [row[1:] for row in rows(page, ".periods")] == [
                [count(own["n"].iloc[-1]), count(own["deaths"].iloc[-1]), *map(estimate, own.itertuples())]
                for own in cells
            ]
            assert [row[:4] for row in rows(page, ".headline")] == [
                [own["site"].iloc[0], count(own["n"].iloc[-1]), *map(estimate, own.itertuples())] for own in cells[2::3]
            ]
            assert page.locator(".site svg g[data-view]:not([hidden]) circle").count() == view["estimate"].count()
            seen += len(view)
    assert seen == len(table)


def test_the_quality_table_and_the_flow_chart_are_those_of_the_files(page, published):
    page.get_by_text("By site and period").click()
    quality = pd.read_csv(published / "quality.csv").query("records != 0 and site != 'All records'")
    names = ["records", "included", "death_certificate_only", "excluded", "lost", "zero_follow_up"]
    assert [[cell.split()[0] for cell in row[2:8]] for row in rows(page, "details")] == quality[names].map(
        count
    ).to_numpy().tolist()
    flow = sheet_of(published, "Flow").set_index("step")["count"]
    assert page.locator(".flow strong").all_text_contents() == list(
        map(count, flow[["records", "excluded", "included"]])
    )


def test_a_site_is_found_by_its_name_or_code(page):
    for words, sites in [("RÉCT", ["Rectum"]), ("c50", ["Breast"]), ("none", [])]:
        page.get_by_label("Find a site").fill(words)
        assert page.locator("h3:visible").all_text_contents() == sites == [row[0] for row in rows(page, ".headline")]
    assert page.get_by_role("status").text_content() == "0 of 7 sites"
    page.get_by_label("Find a site").fill("testis")
    page.get_by_label("Sex").select_option("Women")
    assert page.locator(".site:visible").get_by_text("There are no such patients.").is_visible()


def test_a_funnel_marks_the_chosen_region(page):
    page.locator("select[name=region]").select_option("Coast")
    titles = page.locator("circle.picked:visible title").all_text_contents()
    assert {title.split(":")[0] for title in titles} == {"Coast"}


def test_it_fits_a_phone_and_paper_and_names_its_parts(page):
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.locator("svg:not([role=img][aria-label]), th:not([scope])").count() == 0
    page.set_viewport_size({"width": 680, "height": 1000})
    page.emulate_media(media="print")
    assert page.locator("#filter").is_hidden()
    assert page.evaluate("document.documentElement.scrollWidth") <= 680


def test_it_is_readable_without_scripts(browser, page, published):
    plain = browser.new_page(java_script_enabled=False)
    plain.goto(page.url)
    assert plain.locator(".headline").inner_text() == page.locator(".headline").inner_text()
    assert plain.locator("#filter").is_hidden()
