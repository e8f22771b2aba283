"""Each publisher's layout, in small files with made-up rates."""

from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest

from sksurvrel import DataWarning, RateTable, read_ratetable
from tests.helpers import DATA, YEAR, table_frame

SEXES = ("male", "female")


def mx(age, year, sex):
    return round((1 + age) * (1 + (year - 1990) / 100) * (0.002 if sex == "male" else 0.001), 8)


def truth(ages, years, sexes=SEXES):
    rows = [(*cell, mx(*cell)) for cell in product(ages, years, sexes)]
    return RateTable.from_frame(pd.DataFrame(rows, columns=["age", "year", "sex", "rate"]))


def assert_close(found, wanted):
    assert repr(found) == repr(wanted)
    pd.testing.assert_frame_equal(found.to_frame(), wanted.to_frame(), rtol=1e-12, atol=0)


@pytest.fixture
def save(tmp_path):
    def save(content, name="table.txt"):
        """Text, rows for a CSV file, or rows by sheet for a workbook."""
        path = tmp_path / name
        if isinstance(content, dict):
            book = pytest.importorskip("openpyxl").Workbook(write_only=True)
            for title, rows in content.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        else:
            text = content if isinstance(content, str) else "".join(",".join(map(str, row)) + "\n" for row in content)
            path.write_bytes(text.encode())
        return path

    return save


def hmd(sex, years=(2000, 2001)):
    lines = [
        f"Isle of Man, Life tables (period 1x1), {sex.title()}s\tLast modified: 15 Mar 2023;  Protocol: v6 (2017)",
        "",
    ]
    lines += ["  Year    Age     mx     qx    ax    lx"]
    for year, age in product(years, (0, 1, 2)):
        lines += [f"  {year}    {age}{'+' * (age == 2)}   {mx(age, year, sex)}  {1 if age == 2 else 0.1}  0.50  100000"]
    return "\n".join(lines) + "\n"


def test_hmd_files_are_joined_by_sex_and_over_years(save):
    files = {sex: save(hmd(sex), sex) for sex in SEXES}
    wanted = truth([0, 1, 2], [2000, 2001])
    assert read_ratetable(files) == read_ratetable(list(files.values())) == wanted
    assert read_ratetable({"H": files["male"], "M": files["female"]}) == wanted
    assert read_ratetable(files, sex="F", year=2001) == truth([0, 1, 2], [2001], ["female"])
    later = {sex: [save(hmd(sex, [2002]), f"{sex}2"), files[sex]] for sex in SEXES}
    assert read_ratetable(later) == truth([0, 1, 2], [2000, 2001, 2002])
    with pytest.raises(ValueError, match="no rates for the sex 'male'; it has 'female'"):
        read_ratetable({"male": files["female"], "female": files["male"]})
    with pytest.raises(ValueError, match="year of birth"):
        read_ratetable(save(hmd("male").replace("period", "cohort")))


def test_hmd_death_rates_with_gaps_at_the_oldest_ages(save):
    text = (
        "Somewhere, Death rates (period 1x1), \tLast modified: 1 Jan 2020\r\n\r\n Year  Age  Female  Male  Total\r\n"
        " 2000  107  0.5  0.6  0.55\r\n 2000  108  .  0.7  0.7\r\n 2000  109  1.5  .  1.5\r\n 2000  110+  .  .  .\r\n"
    )
    with pytest.warns(DataWarning, match="from age 108, in 4 of 8 cells.*carried forward"):
        table = read_ratetable(save(text))
    assert table.to_frame().rate.tolist() == [0.5, 0.5, 1.5, 1.5, 0.6, 0.7, 0.7, 0.7]
    assert table.provenance.column.tolist() == ["Year", "Age", "Female", "Male"]
    with pytest.warns(DataWarning, match="carried forward"):
        assert read_ratetable(save(text), sex="both").rate(age=110, date=2000) == 1.5
    with pytest.raises(ValueError, match="kind="):
        read_ratetable(save(text.replace("Death rates", "Deaths")))


def test_the_rate_is_carried_forward_not_the_probability(save):
    with pytest.warns(DataWarning, match="carried forward"):
        table = read_ratetable(save("age,qx\n80,0.1\n81,0.2\n82,\n87,\n"), year="all", sex="both")
    assert table.rate(age=83) == table.rate(age=81) == pytest.approx(-np.log(0.8))


@pytest.mark.parametrize("repeat_ages", [False, True])
def test_ons_sheets_stand_for_their_middle_year(save, repeat_ages):
    book = {"Contents": [["National Life Tables, 2015-2017 to 2017-2019"], ["mx", "is the rate at age x"]]}
    for year in 2018, 2017, 2016:
        rows = [["National Life Tables"], [], [f"Based on data for the years {year - 1}-{year + 1}"]]
        if repeat_ages:
            rows += [["Males", None, None, None, "Females"], ["age", "mx", "qx", None, "age", "mx", "qx"]]
            rows += [[age, mx(age, year, "male"), 0.1, None, age, mx(age, year, "female"), 0.1] for age in range(3)]
        else:
            rows += [["Age", "Males", None, None, "Females"], ["x", "qx", "mx", None, "qx", "mx"]]
            rows += [[age, 0.1, mx(age, year, "male"), None, 0.1, mx(age, year, "female")] for age in range(3)]
        book[f"{year - 1}-{year + 1}"] = rows
    path = save(book)
    assert read_ratetable(path) == truth(range(3), [2016, 2017, 2018])
    assert read_ratetable(path, year=2017) == read_ratetable(path, year="2016-2018") == truth(range(3), [2017])
    assert read_ratetable([save({name: book[name]}, name) for name in list(book)[1:]]) == read_ratetable(path)
    assert read_ratetable(path, kind="death_probability").rate(age=1, date=2017, sex="m") == pytest.approx(-np.log(0.9))
    with pytest.warns(DataWarning, match="'2014-2016'.*no life table"):
        read_ratetable(save(book | {"2014-2016": [["Withdrawn"]]}))


def test_who_stacks_indicators_under_two_header_rows(save):
    cells = list(product([2019, 2015], ["Both sexes", "Male", "Female"]))
    rows = [["", "", *(year for year, _ in cells)], ["Indicator", "Age Group", *(f'" {sex}"' for _, sex in cells)]]
    bands = {0: "&lt;1 year", 1: "1-4 years", 5: "5-9  years", 10: "10+ years"}
    for name, factor in ("nqx - probability of dying", 2), ("nMx - age-specific death rate", 1), ("lx - alive", 1e6):
        rows += [[name, bands[age], *(factor * mx(age, year, sex.lower()) for year, sex in cells)] for age in bands]
    assert read_ratetable(save(rows)) == truth(bands, [2015, 2019])
    assert read_ratetable(save(rows), where={"Sex": "male", "year": 2017}) == truth(bands, [2015], ["male"])


def test_ibge_has_probabilities_per_thousand_and_repeats_its_header(save):
    head = [
        ["BRASIL: Tábua Completa de Mortalidade - Ambos os Sexos - 2022"],
        ["Idades", "Probabilidades de Morte", "Óbitos", "l ( X )"],
        ["Exatas", " entre Duas Idades Exatas", "D (X, N)"],
        ["(X)", "Q (X, N)   (Por Mil)"],
    ]
    rows = [*head, [0, 12.5, 1250, 1e5], ["Notas:"], ["N = 1"], *head, [1, 0.9, 88.4, 98750], ["2 ou mais", 1000, 9, 9]]
    path = save({"TVC": [*rows, ["Fonte: IBGE, 2023."]]})
    with pytest.warns(DataWarning, match="certain from age 2"):
        table = read_ratetable(path)
    assert repr(table) == "RateTable(ages 0 to 2+ in 3 bands; year 2022)"
    np.testing.assert_allclose(table.to_frame().rate, -np.log([0.9875, 0.9991, 0.9991]))


def test_un_tables_are_wide_with_several_countries(save):
    lines = ["country_code\tname\tage\t2000-2005\t2005-2010"]
    for (code, name, sex), age in product([(76, "North Land", "male"), (404, "South", "female")], (0, 1, 5)):
        lines += [f"{code}\t{name}\t{age}\t{mx(age, 2000, sex)}\t{mx(age, 2005, sex)}"]
    path, wanted = save("\n".join(lines)), truth([0, 1, 5], [2000, 2005], ["male"])
    assert read_ratetable(path, sex="male", where={"name": "north land"}) == wanted
    assert read_ratetable(path, sex="male", where={"country_code": 76}) == wanted
    assert read_ratetable(path, sex="both").strata == {"name": ("North Land", "South")}
    assert read_ratetable(path, sex="both", where={"name": ["South"]}).strata == {"name": ("South",)}
    assert read_ratetable(path, sex="both", columns={"country": "country_code"}).strata == {"country": (76, 404)}
    with pytest.raises(ValueError, match='sex="male"'):
        read_ratetable(path)
    with pytest.raises(ValueError, match="no 'East' in 'name'; it has 'North Land', 'South'"):
        read_ratetable(path, sex="male", where={"name": "East"})


def test_concord_keeps_only_the_columns_that_tell_rows_apart(save):
    rows = [["Continent,Country,Registry,Year,Sex,Age (Years),Mortality rate (mx),Probability of death (qx)"]]
    for registry, sex, age in product(["North", "South"], SEXES, range(3)):
        rows += [["Europe", "Land", registry, 1995, sex.title(), age, mx(age, 1995, sex), 0.1]]
    assert read_ratetable(save(rows)).strata == {"sex": ("female", "male"), "Registry": ("North", "South")}
    assert read_ratetable(save(rows[:7])) == truth(range(3), [1995])


def test_stata_with_and_without_value_labels(tmp_path):
    frame = table_frame(sex=[1, 2], dep=[1, 2, 3])
    popmort = frame.rename(columns={"age": "_age", "year": "_year"}).assign(prob=np.exp(-frame.rate))
    popmort.to_stata(path := tmp_path / "popmort.dta", write_index=False)
    assert read_ratetable(path) == RateTable.from_frame(frame, strata=["sex", "dep"])
    with pytest.raises(ValueError, match="codes="):
        read_ratetable(path, sex="male")
    coded = read_ratetable(path, codes={"sex": {1: "M", 2: "F"}}, where={"dep": 3})
    labels = {"sex": {1: "Male", 2: "Female"}, "dep": {1: "Least", 2: "Middle", 3: "Most"}}
    popmort.to_stata(path, write_index=False, value_labels=labels)
    assert read_ratetable(path).strata == {"sex": ("female", "male"), "dep": ("Least", "Middle", "Most")}
    assert read_ratetable(path, where={"dep": "most"}) == read_ratetable(path, where={"dep": 3}) == coded
    popmort.drop(columns="rate").to_stata(path, write_index=False)
    wanted = RateTable.from_frame(
        frame.assign(rate=np.exp(-frame.rate)), kind="survival_probability", strata=["sex", "dep"]
    )
    assert read_ratetable(path) == wanted


@pytest.mark.parametrize(
    ("name", "sheet"),
    [("us.rds", None), ("us_ascii.rds", None)]
    + [("several.rda", name) for name in ("date_1970", "date_1960", "seconds", "old", "frame")],
)
def test_r_ratetables(name, sheet):
    pytest.importorskip("rdata")
    cells = product(enumerate([0, 1, 70], 1), enumerate(SEXES, 1), enumerate([1990, 2000], 1))
    rows = [(age, sex, year, (i + 10 * j + 100 * k) / 1e7 * YEAR) for (i, age), (j, sex), (k, year) in cells]
    frame = pd.DataFrame(rows, columns=["age", "sex", "year", "rate"])
    wanted = RateTable.from_frame(frame, year_starts="january" if sheet else "birthday")
    assert_close(read_ratetable(DATA / "ratetables" / name, sheet=sheet), wanted)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "sheet= must name one.*'date_1970'"),
        ({"sheet": "undated"}, "1960 or 1970"),
        ({"sheet": "interpolated"}, "interpolated"),
        ({"sheet": "old", "per": 1000}, "do not apply"),
        ({"sheet": "old", "where": {"race": "x"}}, "where= names 'race'"),
    ],
)
def test_doubtful_r_files_are_refused(options, message):
    pytest.importorskip("rdata")
    with pytest.raises(ValueError, match=message):
        read_ratetable(DATA / "ratetables" / "several.rda", **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Año;Sexo;Edad;Tasa de mortalidad (por mil)\n2000;H;0;2\n;;1 y más;4\n2000;M;0;1\n;;1 y más;3\n", {}),
        ("Tasas de mortalidad, 2000\nEdad,H,M\nMenos de 1 año,0.002,0.001\n1,0.004,0.003\nTotal,0.1,0.1\n", {}),
        ("age,mx_m,mx_f,lx_m\n0,0.002,0.001,1000\n1,0.004,0.003,998\n", {"year": 2000}),
        ("sex,year,0,1,2\nM,2000,0.002,0.004,0.004\nF,2000,0.001,0.003,0.003\n", {"kind": "rate"}),
        ('"age" "Male" "Female"\n"1" 0 200 100\n"2" 1 400 300\n', {"year": 2000, "kind": "rate", "per": 1e5}),
        ("X,age,sex,year,rate\n1,0,m,2000,2e-3\n2,1,m,2000,4e-3\n3,0,f,2000,1e-3\n4,1,f,2000,3e-3\n", {}),
        (
            "ikä,vuosi,sp,v\n0,2000,1,0.002\n1,2000,1,0.004\n0,2000,2,0.001\n1,2000,2,0.003\n",
            {
                "columns": {"age": "ikä", "year": "vuosi", "sex": "sp", "value": "v"},
                "kind": "rate",
                "codes": {"sex": {1: "male", 2: "female"}},
            },
        ),
    ],
    ids=["spanish", "letters", "suffixes", "ages across", "write.table", "write.csv", "named"],
)
def test_other_layouts(save, text, options):
    table = read_ratetable(save(text), **options)
    assert (list(table.years), table.strata) == ([2000], {"sex": ("female", "male")})
    found = table.rate(age=[0, 9, 0, 9], date=2000, sex=["male", "male", "female", "female"])
    np.testing.assert_allclose(found, [0.002, 0.004, 0.001, 0.003])


@pytest.mark.parametrize(
    ("header", "value", "rate"),
    [
        ("survival rate", 0.99, -np.log(0.99)),
        ("taxa de sobrevivência", 0.99, -np.log(0.99)),
        ("mx per 1 000 000", 900, 9e-4),
    ],
)
def test_headers_that_resemble_others(save, header, value, rate):
    table = read_ratetable(save(f"year,sex,age,{header}\n2000,F,60,{value}\n"))
    assert table.to_frame().rate[0] == pytest.approx(rate, rel=1e-12)


@pytest.mark.parametrize("decimal", [None, ","])
@pytest.mark.parametrize("across", [False, True])
def test_stored_numbers_beside_typed_decimal_commas(save, decimal, across):
    rows = [["sex", "age", "mx"], ["F", 60, 1.125], ["F", 61, "1,5"], ["F", 62, 1.875]]
    rows = [["sex", 60, 61, 62], ["F", 1.125, "1,5", 1.875]] if across else rows
    table = read_ratetable(save({"2000": rows}), kind="rate", per=100, decimal=decimal)
    np.testing.assert_allclose(table.to_frame().rate, [0.01125, 0.015, 0.01875])


def test_titles_give_the_year_of_each_file(save):
    files = [save(f"Men, {year}\nUpdated 2024\nage,mx\n0,{mx(0, year, 'male')}\n", str(year)) for year in (2000, 2001)]
    assert read_ratetable(files) == read_ratetable(dict(zip((2000, 2001), files, strict=True)))
    assert read_ratetable(files) == truth([0], [2000, 2001], ["male"])
    assert read_ratetable(files, year=2001) == truth([0], [2001], ["male"])
    assert read_ratetable(files[0], year="all").years is None
    assert read_ratetable(dict(zip("ab", files[:1] * 2, strict=True)), by="area").strata["area"] == ("a", "b")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Men, 2000\nage,mx\n0,0.1\n", {"year": 2005}, "seems to be for 2000"),
        ("Men, 2000\nage,mx\n5,0.1\n", {}, "ages 1 to 20.*per=1000"),
        ("Both sexes, 2000\nage,mx\n0,0.1\n", {"sex": "male"}, "both sexes together"),
        ("Death rates, 2000\nage,Male,Femail\n0,0.1,0.2\n", {}, "'Femail'.*not read"),
        ("Death rates, men\nage,2000-2004,2010-2014\n0,0.1,0.2\n", {}, "jump from 2000-2004 to 2010-2014"),
    ],
)
def test_what_may_be_meant_gets_a_warning(save, text, options, message):
    with pytest.warns(DataWarning, match=message):
        assert read_ratetable(save(text), **options).to_frame().rate[0] == 0.1


MEN = "Men in 2000\n"
LONG = "year,sex,age,mx\n" + "".join(f"2000,{sex},{age},0.01\n" for sex in "MF" for age in (0, 40, 60, 90))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("sex,age,mx\nM,0,0.1\n", {}, "year=2020"),
        ("Mortality rates by year of birth, men\nage,1940,1941\n0,0.1,0.1\n", {}, "period table"),
        ("year,sex,age,daily hazard\n2000,M,60,0.00003\n", {}, "per day.*per=1/365.241"),
        ("year,sex,age,incidence rate\n2000,M,60,0.001\n", {}, "No column"),
        ("Exported 2024-03-01\nsex,age,mx\nM,0,0.1\n", {}, "year=2020"),
        ("Men and women, 2000\nage,mx\n0,0.1\n", {}, "sex="),
        ("ano,sexo,idade,mx\n2000,M,0,0.1\n", {}, "masculino or mujer"),
        ("age,2000,2001\n0,0.1,0.1\n", {"sex": "male"}, "kind="),
        (MEN + "age,qx\n0,12.5\n", {}, "per=1000"),
        (MEN + "age,mx\n0,12.5\n", {}, "per=1000"),
        (MEN + "age;mx\n0;1,234\n", {}, "decimal="),
        (MEN + "age,lx\n0,1000\n", {}, 'columns={"value"'),
        (MEN + "age,mx,rate\n0,0.1,0.2\n", {}, "'mx', 'rate' apart"),
        (MEN + "age,mx\n0,0.1\n04-Jan,0.1\n5-9,0.1\n", {}, "row 4: '04-Jan'.*into a date"),
        (MEN + "age,mx\n0-4,0.1\n10-14,0.1\n", {}, "hole.*from age 5"),
        (MEN + "age,mx\n0-9,0.1\n5-9,0.1\n", {}, "overlap"),
        (MEN + "age,mx\n83.06,0.1\n82.35,0.1\n", {}, "do not look like"),
        (MEN + "age,mx\n" + "".join(f"{age},0.1\n" for age in (0, 5, 10, 20, 25, 30)), {}, "hole.*from age 15"),
        (MEN + "age,mx,age,qx\n0,0.1,1,0.1\n", {}, "two columns 'age'"),
        (LONG.replace("F,40,0.01", "F,40,."), {}, "holes.*age=40, year=2000, sex='female'"),
        (LONG.replace("2000,F,40,0.01\n", ""), {}, "holes.*age=40"),
        (LONG[: LONG.index("2000,F,60")], {}, "holes.*age=60"),
        (LONG.replace("F,40,0.01", "F,40,0,01"), {}, r"number of fields.*lines 7\)"),
        (LONG[:-6], {}, "cut short"),
        (LONG.replace("F,40,0.01", "F,40,low"), {}, "not a number.*row 7: 'low'"),
        (LONG.replace("2000,F,40", "20000,F,40"), {}, "no calendar year.*row 7"),
        (LONG + "2000,F,40,0.02\n", {}, "duplicate.*age=40"),
        (LONG, {"year": 2001}, "no rates for 2001"),
        (LONG, {"year": 20}, "year must be"),
        (LONG, {"year": []}, "empty list"),
        (LONG, {"sex": "both"}, "no rates for the sex 'both'"),
        (LONG, {"where": {"region": "x"}}, "where= names 'region'"),
        (LONG, {"where": "x"}, "dictionary"),
        (LONG, {"kind": "death_probability"}, "No column.*kind='death_probability'"),
        (LONG, {"by": "region"}, "by= names"),
        (LONG, {"sheet": "x"}, "not a workbook"),
        ("name,town\nAnn,Bled\n", {}, "No life table"),
        ("%PDF-1.4", {}, "PDF"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_doubt_is_refused_with_its_cause(save, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_ratetable(save(text), **options)


def test_a_small_file_cannot_ask_for_a_huge_table(save):
    rows = [["age", "year", "sex", "mx"], *([i % 100, 1700 + i, f"code {i}", 0.01] for i in range(500))]
    with pytest.raises(ValueError, match="25,000,000 cells.*limit is 20,000,000"):
        read_ratetable(save(rows))


@pytest.mark.parametrize("seed", range(40))
def test_a_random_table_is_read_back_from_a_random_layout(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    ages = pick([0, 1, 2, 3], [0, 1, 5, 10, 15], [60, 65, 70])
    frame = table_frame(ages, pick([2000], [1990, 1995, 2000]), seed, 0.05, sex=SEXES, region=pick("N", "NSE"))
    widths = frame.age.map(dict(zip(ages, [*np.diff(ages), ages[-1] - ages[-2]], strict=True)))
    name, values = pick(
        ("mx", frame.rate),
        ("Taxa por mil", frame.rate * 1000),
        ("nqx", -np.expm1(-frame.rate * widths)),
        ("Probabilidad de supervivencia", np.exp(-frame.rate * widths)),
    )
    bands = {age: f"{age}-{after - 1}" for age, after in pairwise(ages)} | {ages[-1]: f"{ages[-1]}+"}
    sexes = dict(zip(SEXES, pick(("Males", "Females"), ("Homens", "Mulheres"), ("H", "M"), ("M", "F")), strict=True))
    age, year, sex = pick(("Age", "Year", "Sex"), ("Idade", "Ano", "Sexo"), ("EDAD", "AÑO", "SEXO"))
    columns = {age: frame.age.map(pick(bands, int)), year: frame.year, sex: frame.sex.map(sexes)}
    saved = pd.DataFrame(columns | {"region": frame.region, name: values}).sample(frac=1, random_state=seed)
    if across := pick([], [sex], [year], [year, sex]):
        index = [column for column in (age, year, sex, "region") if column not in across]
        saved = saved.pivot(index=index, columns=across, values=name).reset_index()
    separator, decimal = pick((",", "."), (";", ","), ("\t", ","), ("\t", "."))
    text = f"{name}\n\n" + saved.to_csv(index=False, sep=separator, decimal=decimal)
    (path := tmp_path / "table").write_bytes(text.encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    wanted = RateTable.from_frame(frame, strata=["sex", "region"][: 1 + (frame.region.nunique() > 1)]).to_frame()
    found = read_ratetable(path).to_frame()[list(wanted)].sort_values(list(wanted)[:-1], ignore_index=True)
    pd.testing.assert_frame_equal(found, wanted.sort_values(list(wanted)[:-1], ignore_index=True), rtol=1e-9, atol=0)
