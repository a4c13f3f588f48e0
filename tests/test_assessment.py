import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import optfish
from optfish import InputError
from optfish.engines.stepping import Timeline, roll_out
from optfish.studies.import_assessment.study import import_assessment

SHARED = ROOT.parent / "shared" / "data"
real_data = pytest.mark.skipif(not SHARED.is_dir(), reason="the real data files are not here")
YEARS = pd.Index(range(1980, 2020), name="Year")
WEIGHTS, MATURITY = np.array([0.1, 0.4, 0.9, 1.5, 2.2]), np.array([0, 0.3, 0.8, 1, 1])
SELECTIVITY, M, SLOPE, SATURATION = np.array([0.1, 0.5, 1, 1, 1]), 0.25, 4.0, 2e-4
MORTALITIES = np.interp(range(40), [0, 15, 25, 37], [0.1, 1.3, 0.2, 0.4])
FILES = {"numbers": "natage", "fishing_mortality": "fatage", "natural_mortality": "natmort", "maturity": "maturity"}
FILES |= {"stock_weights": "wstock", "catch_weights": "wcatch", "catch_numbers": "catage"}


def assessed(first_age=2, noise=0.0, early=0.0, saturation=SATURATION):
    """A made-up stock, stepped by plain numpy. ``early`` is the share of deaths before spawning."""
    random, numbers = np.random.default_rng(0), np.array([9000.0, 7000, 5000, 3000, 4000])
    rows, spawners = [], [12_000.0] * first_age
    fishing = np.outer(MORTALITIES, SELECTIVITY)
    for deaths in fishing + M:
        spawners.append(np.sum(numbers * WEIGHTS * MATURITY * np.exp(-early * deaths)))
        parents = spawners[-1 - first_age]
        numbers[0] = SLOPE * parents / (1 + saturation * parents) * random.lognormal(-(noise**2) / 2, noise)
        rows.append(numbers)
        left = numbers * np.exp(-deaths)
        numbers = np.r_[0, left[:-2], left[-2] + left[-1]]
    arrays = {"numbers": rows, "fishing_mortality": fishing, "natural_mortality": M, "maturity": MATURITY}
    arrays |= {"stock_weights": WEIGHTS, "catch_weights": 1.1 * WEIGHTS}
    arrays["catch_numbers"] = np.array(rows) * fishing / (fishing + M) * (1 - np.exp(-fishing - M))
    arrays |= {"F_before_spawning": early, "M_before_spawning": early} if early else {}
    ages = range(first_age, first_age + 5)
    return {name: pd.DataFrame(np.broadcast_to(values, (40, 5)).copy(), YEARS, ages) for name, values in arrays.items()}


def in_folder(tables, folder):
    for name, table in tables.items():
        table.to_csv(folder / f"{FILES[name]}.csv")
    return folder


def assert_best_path_beats_the_status_quo(model):
    usual = optfish.simulate(model, horizon=25, noise=False).to_dict()["summary"]
    assert optfish.solve(model, horizon=25).total > usual["present_value"] > 0


@pytest.fixture(scope="module")
def clean():
    return import_assessment(tables=assessed(noise=0.3))


@pytest.mark.parametrize(("first_age", "early"), [(0, 0), (1, 0.4), (2, 0), (4, 0.4)])
def test_a_model_from_the_first_years_replays_the_later_ones(first_age, early):
    tables = assessed(first_age, early=early)
    past = {name: table.loc[:2009] for name, table in tables.items()}
    model = import_assessment(tables=past, recruitment_years=(1985, 2009)).model.with_horizon(9)
    values = model.parameter_values
    assert [values["recruitment_slope"], values["recruitment_saturation"]] == pytest.approx(
        [SLOPE, SATURATION], rel=1e-5
    )
    path = roll_out(model, Timeline.of(model), MORTALITIES[30:39, None])
    np.testing.assert_allclose(path.states[:, :5], tables["numbers"].loc[2010:], rtol=1e-5)
    catches = (tables["catch_numbers"] * tables["catch_weights"]).sum(axis=1)
    np.testing.assert_allclose(path.flows[:, 0], catches.loc[2010:2018], rtol=1e-5)


def test_noisy_recruits_give_back_the_curve_and_its_noise(clean):
    found = clean.recruitment
    for name, truth in zip(found["parameters"], (SLOPE, SATURATION, 0.3), strict=True):
        assert abs(found["parameters"][name] - truth) < 2.5 * found["standard_errors"][name] < 1.5 * truth


def test_recruits_that_never_level_off_get_a_hockey_stick():
    result = import_assessment(tables=assessed(noise=0.05, saturation=-1e-12))
    assert "hockey stick" in result.warnings[0]
    assert result.model.parameter_values["recruitment_breakpoint"] <= max(result.ssb.values())


def test_ages_and_years_are_matched_by_label(clean, tmp_path):
    tables = assessed(noise=0.3)
    tables["stock_weights"] = tables["stock_weights"].iloc[::-1, ::-1]
    tables["maturity"].insert(0, 1, 0.0)
    result = import_assessment(in_folder(tables, tmp_path))
    assert result.ssb == pytest.approx(clean.ssb) and "left out age 1" in result.warnings[0]
    tables["maturity"] = tables["maturity"].drop(columns=4)
    with pytest.raises(InputError, match=r"maturity\.csv: has no column for age 4"):
        import_assessment(in_folder(tables, tmp_path))


def test_zero_weights_are_not_averaged_in():
    tables = assessed()
    tables["catch_weights"].loc[2018, 6] = 0
    tables["stock_weights"].loc[2015:, 6] = 0
    result = import_assessment(tables=tables)
    assert result.model.parameter_values["catch_weights"] == pytest.approx(1.1 * WEIGHTS)
    assert result.model.parameter_values["stock_weights"] == pytest.approx(WEIGHTS)
    assert "weights of 0 at age 6" in result.warnings[0]


def test_missing_values_and_years_leave_out_only_what_needs_them():
    tables = assessed()
    tables["numbers"] = tables["numbers"].drop(index=1990)
    tables["numbers"].loc[2000, 5] = np.nan
    result = import_assessment(tables=tables, recruitment_years=(1985, 2019))
    assert set(YEARS) - set(result.ssb) == {1990, 2000}
    assert result.model.parameter_values["recruitment_slope"] == pytest.approx(SLOPE, rel=1e-5)


def test_fishing_mortality_is_solved_from_the_catch_where_it_is_missing(clean):
    tables = assessed(noise=0.3)
    del tables["fishing_mortality"]
    assert import_assessment(tables=tables).model.parameter_vector == pytest.approx(clean.model.parameter_vector)


def test_units_a_thousand_apart_are_flagged_until_stated(clean):
    tables = assessed(noise=0.3)
    tables["numbers"] /= 1000
    assert "a thousand apart" in import_assessment(tables=tables).warnings[0]
    stated = import_assessment(tables=tables, units={"numbers": "millions"})
    assert stated.ssb == pytest.approx(clean.ssb) and stated.warnings == clean.warnings


def test_maturity_in_percent_is_refused_with_its_line(tmp_path):
    tables = assessed()
    tables["maturity"] *= 100
    with pytest.raises(InputError, match=r"maturity\.csv, line 2: 30 in 1980 at age 3 is impossible"):
        import_assessment(in_folder(tables, tmp_path))


def test_lowestoft_files_with_odd_names_are_known_by_their_codes(clean, tmp_path):
    codes = dict(zip(FILES, (13, 12, 5, 6, 4, 3, 2), strict=True))
    for name, table in assessed(noise=0.3).items():
        values = table.to_csv(sep="\t", header=False, index=False)
        (tmp_path / f"HKE{codes[name]}.DAT").write_text(f"Hake\n1 {codes[name]}\n1980 2019\n2 6\n1\n{values}")
    listed = "".join(f"C:\\vpa\\hke{code}.dat\n" for code in (1, *codes.values()))
    (tmp_path / "hke.idx").write_text(f"Hake\n1\n{listed}")
    result = import_assessment(tmp_path / "hke.idx")
    assert result.ssb == pytest.approx(clean.ssb) and "not there: hke1.dat" in result.warnings[0]


def test_a_workbook_has_a_sheet_for_each_table(clean, tmp_path):
    with pd.ExcelWriter(tmp_path / "hake.xlsx") as book:
        for name, table in assessed(noise=0.3).items():
            table.to_excel(book, sheet_name=FILES[name])
    assert import_assessment(tmp_path / "hake.xlsx").ssb == pytest.approx(clean.ssb)


def test_a_set_without_stock_numbers_is_refused_with_what_is_missing(cli, tmp_path):
    tables = {name: table for name, table in assessed().items() if name not in ("numbers", "maturity")}
    run = cli("import-assessment", in_folder(tables, tmp_path), "--out", tmp_path / "hake.toml")
    assert run.code == 2 and "missing stock numbers at age" in run.err and "--table maturity=FILE" in run.err
    assert not (tmp_path / "hake.toml").exists()


def test_the_command_saves_a_model_that_two_lines_split_among_fleets(cli, tmp_path):
    model, saved = tmp_path / "hake.toml", tmp_path / "hake.nc"
    folder, economics = in_folder(assessed(noise=0.3), tmp_path), ["--set", "cost=1500", "--set", "price_slope=2e-5"]
    printed = cli("import-assessment", folder, *economics, "--out", model, "--out", saved, "--json").json
    assert printed["years"] == list(YEARS) and printed["ages"] == [2, 3, 4, 5, 6]
    assert optfish.open_result(saved).to_dict() == printed
    alone = optfish.solve(model, horizon=20).total
    assert optfish.solve(optfish.open_result(saved).model, horizon=20).total == pytest.approx(alone)
    model.write_text(model.read_text() + "[players.trawl]\n[players.coastal]\n")
    compared = cli("compare", model, "--horizon", 20, "--json").json
    assert compared["regimes"]["joint"]["total"] == pytest.approx(alone, rel=1e-6)
    assert compared["cooperation_gain"] > 0.01


def test_fleets_share_the_fishing_mortality(clean, tmp_path):
    import_assessment(tables=assessed(noise=0.3), fleets={"trawl": 0.75, "coastal": 0.25}).save(tmp_path / "two.toml")
    split, whole = optfish.load(tmp_path / "two.toml").with_horizon(3), clean.model.with_horizon(3)
    assert split.parameter_values["share_trawl"] == 0.75
    flows = roll_out(split, Timeline.of(split), np.tile([0.3, 0.1], (3, 1))).flows
    np.testing.assert_allclose(flows, roll_out(whole, Timeline.of(whole), np.full((3, 1), 0.4)).flows * [0.75, 0.25])
    with pytest.raises(InputError, match="add up to 1"):
        import_assessment(tables=assessed(), fleets={"trawl": 70, "coastal": 30})


def test_steady_gives_the_f_msy_and_f_mey_of_per_recruit_analysis():
    model = import_assessment(tables=assessed(), recruitment_years=(1985, 2019), parameters={"cost": 4000}).model
    mortality = np.linspace(0.01, 1, 9901)
    fishing = np.outer(mortality, SELECTIVITY)
    left = np.exp(-fishing - M)
    alive = np.cumprod(np.c_[np.ones(len(left)), left[:, :-1]], axis=1)
    alive[:, -1] /= 1 - left[:, -1]
    recruits = (SLOPE - 1 / (alive @ (WEIGHTS * MATURITY))) / SATURATION
    catch = recruits * ((alive * fishing / (fishing + M) * (1 - left)) @ (1.1 * WEIGHTS))
    points = optfish.steady_states(model).to_dict()["reference_points"]
    assert points["MSY"]["controls"]["F"] == pytest.approx(mortality[catch.argmax()], abs=1e-4)
    assert points["MEY"]["controls"]["F"] == pytest.approx(mortality[(catch - 4000 * mortality).argmax()], abs=1e-4)


@real_data
def test_northeast_arctic_cod():
    result = import_assessment(SHARED / "northeast-arctic-cod-at-age")
    assert round(result.ssb[2017]) == 1_809_020
    assert result.fbar_ages == [5, 6, 7, 8, 9, 10] and result.model.first_year == 2018
    assert result.model.initial_state[0] > 0
    assert_best_path_beats_the_status_quo(result.model)


@real_data
def test_celtic_sea_herring_despite_its_extra_row_and_faulty_index():
    folder = SHARED / "celtic-sea-herring-lowestoft"
    result = import_assessment(folder / "index.txt")
    assert result.years == list(range(1958, 2019)) and result.ssb == import_assessment(folder).ssb
    assert "control.txt" in result.warnings[0] and "extra row" in result.warnings[1]
    # The extra row is the assessment's own projection, so it checks the model's start.
    np.testing.assert_allclose(result.model.initial_state[1:], np.loadtxt(folder / "N.txt", skiprows=66)[1:], rtol=1e-3)
    assert_best_path_beats_the_status_quo(result.model)


@real_data
def test_north_sea_cod_has_no_stock_numbers():
    with pytest.raises(InputError, match="missing stock numbers at age"):
        import_assessment(SHARED / "north-sea-cod-lowestoft")
