"""One table, written in many layouts, gives one answer."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import ROOT, sample
from scipy import optimize
from test_assessment import assessed
from test_fit import with_index

import optfish
from optfish import InputError
from optfish.data.assessments import read_assessment
from optfish.data.year_tables import read_year_tables
from optfish.fisheries import surplus_production
from optfish.studies.fit.matching import DataChoices, Matcher
from optfish.studies.hindcast.observations import read_history
from optfish.studies.import_assessment.history import stock_history
from optfish.studies.sweep.scenarios import from_table

SCHAEFER = optfish.Model(**surplus_production.declare("schaefer"))
DIALECTS = [(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", "."), (" ", ".")]


def written(frames, folder, random):
    separator, decimal = DIALECTS[random.integers(len(DIALECTS))]
    missing = "NA" if separator == " " else random.choice(["", "NA", "NaN", "-"])
    for name, frame in frames.items():
        rows = frame.sample(frac=1, random_state=random) if random.random() < 0.5 else frame
        rows.to_csv(folder / f"{name}.csv", sep=separator, decimal=decimal, na_rep=missing, index=False)
    return [folder / f"{name}.csv" for name in frames]


def record(sources, stock=None, **columns):
    tables = read_year_tables(sources, stock=stock)
    return Matcher(tables, SCHAEFER, DataChoices(columns=columns, units={}, years=None)).record(None)


def series(random):
    table = pd.DataFrame({"year": np.arange(1990, 2004), "catch": random.uniform(50, 2000, 14).round(2)})
    table["index"] = np.where(table["year"] > 1992, random.uniform(20, 90, 14).round(2), np.nan)
    return table.assign(cv=random.uniform(0.1, 0.5, 14).round(2) + 0 * table["index"])


def log_error(table):
    return np.sqrt(np.log1p(table["cv"] ** 2))


def as_spict(table):
    own = table.dropna().reset_index()
    columns = {"obsC": table["catch"], "timeC": table["year"], "obsI1": own["index"], "timeI1": own["year"] + 0.25}
    return {"inp": pd.DataFrame(columns | {"cvI1": own["cv"]})}


def as_long(table):
    long = table.melt(["year", "cv"], var_name="qname", value_name="data").dropna(subset="data")
    return {"long": long.assign(cv=long["cv"].where(long["qname"] == "index"))}


def as_fleets(table):
    parts = [table.assign(gear=gear, catch=share * table["catch"]) for gear, share in (("trawl", 0.75), ("nets", 0.25))]
    survey = table.dropna().assign(survey="IBTS").rename(columns={"index": "obs"})
    return {"a": pd.concat(parts)[["gear", "year", "catch"]], "b": survey[["survey", "year", "obs", "cv"]]}


def as_jabba(table):
    catches = table[["year"]].assign(JPN=0.5 * table["catch"], TWN=0.5 * table["catch"])
    return {
        "catchBET": catches,
        "cpueBET": table[["year"]].assign(JPN=table["index"]),
        "seBET": table[["year"]].assign(JPN=log_error(table)),
    }


def as_limits(table):
    factor = np.exp(1.96 * log_error(table))
    limits = table.drop(columns="cv").assign(Low_Survey=table["index"] / factor, High_Survey=table["index"] * factor)
    return {"limits": limits.rename(columns={"index": "Survey"})}


def as_cmsy(table):
    own = table.rename(columns={"year": "yr", "catch": "ct", "index": "bt"}).assign(Stock="ours")
    return {"stocks": pd.concat([own, own.assign(Stock="theirs", ct=1)])}


LAYOUTS = {
    "plain": lambda table: {"data": table},
    "per cent": lambda table: {"data": table.assign(cv=100 * table["cv"]).rename(columns={"cv": "index_CV"})},
    "own unit": lambda table: {"data": table.drop(columns="cv").assign(index_se=table["cv"] * table["index"])},
    "seasons": lambda table: {"data": table.assign(year=[f"{year}/{(year + 1) % 100:02}" for year in table["year"]])},
    "years across": lambda table: {
        "data": table.rename(columns={"cv": "index_cv"}).set_index("year").T.reset_index(names="series")
    },
    "with extras": lambda table: {
        "data": table.assign(
            survey_no=range(14), survey_stations=table["year"] % 7 + 30, survey_when=table["year"] + 0.5
        )
    },
    "SPiCT": as_spict,
    "long": as_long,
    "fleets": as_fleets,
    "JABBA": as_jabba,
    "limits": as_limits,
    "CMSY": as_cmsy,
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_series_read_alike_in_every_layout(tmp_path, layout, seed):
    random = np.random.default_rng([seed, list(LAYOUTS).index(layout)])
    table = series(random)
    read = record(written(LAYOUTS[layout](table), tmp_path, random), stock="ours" if layout == "CMSY" else None)
    ((_, index),), expected = read.indices, table.set_index("year")
    assert read.fishing["catch"].values.to_dict() == pytest.approx(expected["catch"].to_dict())
    assert index.values.to_dict() == pytest.approx(expected["index"].dropna().to_dict())
    assert index.errors.to_dict() == pytest.approx(log_error(expected).dropna().to_dict())
    assert (index.timing == 0.25).all() if layout == "SPiCT" else index.timing is None


@pytest.mark.parametrize(
    ("column", "values", "words"),
    [
        ("index", lambda table: np.arange(len(table)), "counts the rows"),
        ("survey", lambda table: table["year"] * 10_000 + 615, "holds dates"),
        ("survey", lambda table: (table["year"] - 1900) * 365 + 200, "holds dates"),
        ("survey_area", lambda table: 27, "never changes"),
        ("cpue_fehler", lambda table: 0.2 * table["cpue"], "may be the error of cpue"),
        ("effort", lambda table: table["catch"], "Not used from the frame: effort"),
    ],
)
def test_a_column_that_is_no_abundance_is_left_out_by_name(column, values, words):
    table = with_index()
    read = record([table.assign(**{column: values(table)})])
    assert [index.column for _, index in read.indices] == ["cpue"] and words in " ".join(read.notes + read.remarks)


@pytest.mark.parametrize(
    ("heads", "indices", "weighted"),
    [
        ("cpue_N cpue_S", 2, 0),
        ("cpue_std hooks", 1, 0),
        ("cpue_kg_per_day cv", 1, 1),
        ("index2 se2", 1, 1),
        ("OBSI STDEVFACI", 1, 1),
    ],
)
def test_a_name_is_read_with_its_neighbours(heads, indices, weighted):
    first, second = heads.split()
    table = with_index().rename(columns={"cpue": first}).assign(**{second: np.linspace(0.2, 0.3, 36) ** 2})
    found = [index.errors is not None for _, index in record([table]).indices]
    assert (len(found), sum(found)) == (indices, weighted)


def test_the_biomass_of_one_area_is_not_the_stocks():
    table = with_index().rename(columns={"cpue": "biomass"})
    areas = pd.concat([table.assign(area="A"), table.assign(area="B", catch=1)], ignore_index=True)
    with pytest.raises(InputError, match="has catch, biomass A, biomass B"):
        record([areas])
    assert record([areas], biomass="biomass A+biomass B").biomass["biomass"].values.tolist() == list(
        2 * table["biomass"]
    )


def test_too_many_series_are_refused():
    with pytest.raises(InputError, match="61 columns could be indices"):
        record([with_index().assign(**{f"index{number}": 1.0 for number in range(60)})])
    with pytest.raises(InputError, match="limit of 2000 series"):
        record([pd.DataFrame({"year": 2000, "fleet": [f"boat {number}" for number in range(2001)], "catch": 1})])


def test_limits_are_known_by_their_values():
    table = with_index()
    read = record([table.assign(survey_a=table["cpue"] / 1.3, survey_b=table["cpue"] * 1.3)])
    assert len(read.indices) == 1 and "survey_b was not taken for an index, since it is a confidence" in read.notes[1]


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("survey_date", lambda year: f"{year}-07-02"),
        ("Survey date", lambda year: f"2.7.{year}"),
        ("timing", lambda _: 0.5),
    ],
)
def test_a_survey_is_timed_by_its_date(column, values):
    table = with_index()
    ((_, index),) = record([table.assign(**{column: table["year"].map(values)})]).indices
    assert index.timing.to_numpy() == pytest.approx(0.5, abs=0.005)


def test_weights_and_times_enter_the_likelihood_as_in_weighted_least_squares():
    table, random = with_index(), np.random.default_rng(1)
    table = table.assign(cpue_se_log=random.uniform(0.05, 0.6, 36), cpue_timing=random.uniform(0, 1, 36))

    def residuals(logs):
        (r, capacity, q), biomass = np.exp(logs), [np.exp(logs[1])]
        for catch in table["catch"]:
            biomass.append(biomass[-1] * (1 + r * (1 - biomass[-1] / capacity)) - catch)
        surveyed = biomass[:-1] + table["cpue_timing"] * np.diff(biomass)
        return np.log(table["cpue"] / (q * np.maximum(surveyed, 1e-9))) / table["cpue_se_log"]

    best = optimize.least_squares(residuals, np.log([0.45, 950, 0.02]), xtol=1e-12)
    result = optfish.fit(table)
    assert [result.parameters[name] for name in ("r", "K", "q")] == pytest.approx(np.exp(best.x), rel=1e-4)
    sd = table["cpue_se_log"] * np.sqrt(np.mean(best.fun**2))
    assert result.log_likelihood == pytest.approx(-18 - np.log(2 * np.pi * sd**2).sum() / 2, abs=1e-4)


def test_stock_synthesis_areas_seasons_and_fleets_are_added_up():
    rows = [
        [area, year, "TIME", season, 100 * area + year - 2000 + season, 1, area]
        for area in (1, 2)
        for year in range(2001, 2005)
        for season in (1, 2)
    ]
    read = record([pd.DataFrame(rows, columns=["Area", "Yr", "Era", "Seas", "Bio_all", "dead(B):_1", "dead(B):_2"])])
    assert read.biomass["biomass"].values.tolist() == [304, 306, 308, 310]
    assert read.fishing["catch"].values.tolist() == [10] * 4


def test_rows_that_are_left_out_are_named(tmp_path):
    (tmp_path / "a.csv").write_text("year,catch,cpue\n2001,1,2\n#2002,3,4\n2003,5,-999\n2003,5,-999\nTotal,6,\n")
    notes = " ".join(record([tmp_path / "a.csv"]).notes)
    assert all(part in notes for part in ("line 3 (comments", "line 5 (the same", "line 6 (totals", "-999 in 2003"))


def test_assessments_that_nothing_ranks_are_chosen_by_their_key():
    table = pd.concat([with_index(seed=key).assign(AssessmentKey=key, FishStock="cod") for key in (71, 72)])
    with pytest.raises(InputError, match="holds 2 assessments of cod: 71, 72"):
        record([table.reset_index(drop=True)])
    ((_, index),) = record([table.reset_index(drop=True)], stock="72").indices
    assert index.values.tolist() == with_index(seed=72)["cpue"].tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"structure(list(\ninfo=list(", "ASAP"),
        (b"\x1f\x8b\x08\x00", "saved R object"),
        (b"%PDF-1.7", "PDF"),
        (
            b"time_start,time_end,fleet,obs\n2001,2001.5,1,4\n2001,2001,2,4\n2002,2002,2,4\n2003,2003,2,5\n",
            "whole years",
        ),
    ],
)
def test_other_formats_are_named(tmp_path, content, message):
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(InputError, match=message):
        record([tmp_path / "data"])


SLOTS = {
    "numbers": "stock.n",
    "fishing_mortality": "harvest",
    "natural_mortality": "m",
    "maturity": "mat",
    "stock_weights": "stock.wt",
}


def long_form(tables):
    stacked = {SLOTS[name]: table.rename_axis(index="year", columns="age").stack() for name, table in tables.items()}
    return pd.DataFrame(stacked).reset_index()


def as_flr(tables):
    long = long_form(tables).melt(["year", "age"], var_name="slot", value_name="data")
    extra = long[long["slot"] == "m"].assign(slot="discards.n")
    return pd.concat([long, extra]).assign(unit="unique", season="all", area="unique", iter=1)


BY_AGE = {
    "ages across": lambda tables: {SLOTS[name]: table.reset_index(names="Year") for name, table in tables.items()},
    "ages down": lambda tables: {SLOTS[name]: table.T.reset_index(names="age") for name, table in tables.items()},
    "long files": lambda tables: {
        slot: long_form(tables)[["age", "year", slot]].rename(columns={slot: "value"}) for slot in SLOTS.values()
    },
    "a column each": lambda tables: {"cod": long_form(tables)},
    "FLR": lambda tables: {"cod": as_flr(tables)},
    "two stocks": lambda tables: {
        "all": pd.concat([as_flr(tables).assign(stock="ours"), as_flr(tables).assign(stock="theirs", data=1)])
    },
}


def tables_by_age():
    return {
        name: table.iloc[:8].rename(columns=lambda age: int(str(age).rstrip("+")))
        for name, table in assessed().items()
        if name in SLOTS
    }


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("layout", BY_AGE)
def test_tables_by_age_read_alike_in_every_layout(tmp_path, layout, seed):
    tables = tables_by_age()
    files = written(BY_AGE[layout](tables), tmp_path, np.random.default_rng([seed, list(BY_AGE).index(layout)]))
    read = read_assessment(files[0] if seed else tmp_path, stock="ours" if layout == "two stocks" else None)
    assert read.tables.keys() == tables.keys()
    for name, table in tables.items():
        assert read.tables[name].values.stack().to_dict() == pytest.approx(table.stack().to_dict())


def test_a_table_that_r_wrote_with_row_names_is_read(tmp_path):
    (tmp_path / "ntable.txt").write_text('"1" "2"\n"2001" 10 5\n"2002" 11 6\n')
    (tmp_path / "summary.csv").write_text('"","R(age 1)","Low","SSB","Low","Fbar(1-2)"\n"2001",9,8,70,60,0.3\n')
    tables = read_assessment(tmp_path).tables
    assert tables["numbers"].values.to_numpy().tolist() == [[10, 5], [11, 6]]
    assert (tables["spawning_biomass"].values.iat[0, 0], tables["mean_F"].values.iat[0, 0]) == (70, 0.3)


def test_rows_for_each_sex_are_refused():
    long = long_form(tables_by_age())[["year", "age", "stock.n"]]
    both = pd.concat([long.assign(sex="F"), long.assign(sex="M")], ignore_index=True)
    with pytest.raises(InputError, match="more than one sex: F, M"):
        read_assessment(None, {"numbers": both})


def test_f_may_start_later_and_weights_may_end_later_than_the_numbers():
    tables = tables_by_age()
    first, last = tables["numbers"].columns[[0, -1]]
    tables["fishing_mortality"] = tables["fishing_mortality"].drop(columns=first)
    tables["stock_weights"][[last, last + 1]] = [10.0, 20.0]
    pooled, trimmed = (stock_history(read_assessment(None, tables), {}, plus_group=flag) for flag in (True, False))
    survival = np.exp(-tables["fishing_mortality"][last] - tables["natural_mortality"][last])
    assert pooled.tables["stock_weights"][last].tolist() == pytest.approx((10 + 10 * survival).tolist())
    assert (trimmed.tables["stock_weights"][last] == 10).all() and not pooled.tables["fishing_mortality"][first].any()


def test_a_history_may_be_an_assessment_with_a_last_year_that_lacks_a_catch():
    table = pd.DataFrame({"Year": range(2001, 2005), "TBiomass (t)": 4e5, "Landings (t)": [9e4] * 3 + [None], "F": 0.3})
    read = read_history(table, optfish.load(ROOT / "tests/files/histories/kt.toml"), stock=None, decimal=None)
    assert {name: values.tolist() for name, values in read.values.items()} == {"stock": [400] * 3, "catch": [90] * 3}
    assert "left out 2004" in read.notes[-2] and read.notes[-1].endswith(": F.")


def test_scenarios_take_units_notes_and_decimal_commas(tmp_path):
    (tmp_path / "s.csv").write_text("note;Name;r;K (t)\nfirst;a;-12,5 %;9e5\n;2;0,4;-999\n;base;;\nSource: us\n")
    with pytest.warns(UserWarning, match="converted from t to kt|columns note|left out line 5|-999 in K"):
        design = from_table(sample("logistic"), tmp_path / "s.csv")
    assert dict(zip(design.labels, design.points, strict=True)) == {
        "a": {"r": 0.4375, "K": 900},
        "2": {"r": 0.4},
        "base": {},
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,r\na,5%\n", "5% could be a change or a value"),
        ("name,r (%)\na,5\n", "could hold changes or values"),
        ("name,r,rr\na,1,2\n", "unknown parameter or state 'rr'"),
        ("name,K,K (kt)\na,1,2\n", "two columns are for K"),
        ("name,note\na,b\n", "no column is named for a parameter"),
    ],
)
def test_doubtful_scenarios_are_refused(tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        from_table(sample("logistic"), tmp_path / "s.csv")


def test_a_spreadsheet_percentage_is_a_value_and_says_so(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["name", "r"])
    book.active.append(["a", 0.1])
    book.active["B2"].number_format = "0%"
    book.save(tmp_path / "s.xlsx")
    with pytest.warns(UserWarning, match="r is set to 0.1, which the cell shows as a percentage"):
        assert from_table(sample("logistic"), tmp_path / "s.xlsx").points == [{"r": 0.1}]
