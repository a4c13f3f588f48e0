import dataclasses
import signal
import sys

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, sample
from scipy import stats

import optfish
from optfish import InputError, NotSolvedError, progress
from optfish.engines.fitting import posterior, state_space
from optfish.studies.fit import assembly

sys.path.insert(0, str(ROOT / "benchmarks"))
from fit_coverage import DESIGNS, simulate

ALBACORE = ROOT.parent / "shared" / "data" / "south-atlantic-albacore" / "pol_albacore.txt"
YEARLY = {
    "time": "discrete",
    "controls": {"catch": {}},
    "players": {"fleet": {"payoff": "catch", "discount_rate": 0.05}},
}


def noisy(seed=0):
    return simulate(DESIGNS["recovering"], seed)[0]


def fit(data, model="schaefer", **options):
    return optfish.fit(data, model, **{"method": "state-space"} | options)


@pytest.fixture(scope="module")
def fitted():
    return fit(noisy())


def test_a_linear_model_has_the_likelihood_and_the_states_of_the_joint_normal_distribution():
    """Two states share one shock, and a second shock moves one of them. The index has gaps, errors and a timing."""
    motion, loading, years = np.array([[0.7, 0.2], [0.0, 0.5]]), np.array([[0.2, 0.1], [0.1, 0.0]]), 15
    model = optfish.Model(
        **YEARLY,
        parameters={"s": 0.2},
        shocks={"a": {"distribution": "normal", "sd": "s"}, "b": {"distribution": "normal", "sd": 0.1}},
        states={
            "x": {"initial": 0, "range": [-9, 9], "next": "0.7 * x + 0.2 * y - catch + a + b"},
            "y": {"initial": 0, "range": [-9, 9], "next": "0.5 * y + a / 2"},
        },
        outputs={"biomass": "exp(x + y)"},
        estimates={"free": []},
    )
    random = np.random.default_rng(1)
    catch, logs, errors = random.uniform(0, 0.2, years), random.normal(0, 0.4, years), random.uniform(0.1, 0.3, years)
    logs[[3, 4]] = errors[[3, 4]] = np.nan
    data = pd.DataFrame({"year": 2000 + np.arange(years), "catch": catch, "cpue": np.exp(logs), "cpue_se_log": errors})
    result = fit(data, model, index_timing=0.25)
    loading[:, 0] *= result.parameters["s"] / 0.2

    means, effects = np.zeros((years + 1, 2)), np.zeros((years + 1, 2, years, 2))
    for year in range(years):
        means[year + 1] = motion @ means[year] - [catch[year], 0]
        effects[year + 1] = np.tensordot(motion, effects[year], 1)
        effects[year + 1, :, year] = loading
    seen, effects = np.isfinite(logs), effects.reshape(years + 1, 2, -1)
    mean, effect = ((0.75 * each[:-1] + 0.25 * each[1:]).sum(axis=1)[seen] for each in (means, effects))
    sds = result.parameters["sigma_index"] * errors[seen] / np.sqrt(np.nanmean(errors**2))
    covariance, surprises = effect @ effect.T + np.diag(sds**2), logs[seen] - mean - np.log(result.parameters["q"])
    assert result.log_likelihood == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(surprises), abs=1e-8)
    smoothed = means + effects @ effect.T @ np.linalg.solve(covariance, surprises)
    assert result.data["estimated x"].values == pytest.approx(smoothed[:, 0], abs=1e-8)
    assert result.certificate["laplace_error"] == pytest.approx(0, abs=1e-8)


def test_the_posterior_of_a_random_walk_matches_quadrature():
    """log B is a random walk, so the likelihood of sigma has a closed form."""
    model = optfish.Model(
        **YEARLY,
        parameters={"sigma": 0.1},
        shocks={"w": {"distribution": "lognormal", "sd": "sigma"}},
        states={"stock": {"initial": 1, "next": "(stock - catch) * w"}},
    )
    logs = np.random.default_rng(2).normal(0, 0.2, 12)
    data = pd.DataFrame({"year": 2000 + np.arange(12), "catch": 0.0, "cpue": np.exp(logs)})
    result = fit(data, model, parameters={"q": 1, "sigma_index": 0.15}, start={"stock": 1})
    steps, sigmas = np.arange(12), np.geomspace(1e-3, 3, 200)
    density = stats.norm(np.log(0.1), np.sqrt(np.log(2))).pdf(np.log(sigmas)) * [
        stats.multivariate_normal(-steps * s**2 / 2, s**2 * np.minimum.outer(steps, steps) + 0.15**2 * np.eye(12)).pdf(
            logs
        )
        for s in sigmas
    ]
    assert result.parameters["sigma"] == pytest.approx(np.exp(np.average(np.log(sigmas), weights=density)), rel=0.01)


def test_intervals_cover_noisy_stocks_and_the_noise_is_found(fitted):
    fits = [fitted, *(fit(noisy(seed)) for seed in range(1, 4))]
    assert sum(each.msy_interval[0] < 100 < each.msy_interval[1] for each in fits) >= 3
    assert np.mean([each.parameters["sigma"] for each in fits]) == pytest.approx(0.15, abs=0.06)


@pytest.mark.skipif(not ALBACORE.exists(), reason="the real data files are not here")
def test_albacore_lies_within_the_interval_of_spict():
    result = fit(ALBACORE)
    assert 17.07 < result.msy < 29.88 and result.msy_interval[0] < 22.58 < result.msy_interval[1]
    assert not result.warnings


def test_the_fitted_model_brings_its_noise_and_its_priors(fitted, tmp_path):
    fitted.save(tmp_path / "fitted.toml")
    model = optfish.load(tmp_path / "fitted.toml")
    assert model.has_noise and model.parameter_values["sigma"] == pytest.approx(fitted.parameters["sigma"])
    assert "sigma" in model.estimates["free"] and model.first_year == 2020
    again = fit(noisy(), model)
    assert again.priors["r"] == fitted.priors["r"] | {"source": "model file"}
    assert again.msy == pytest.approx(fitted.msy, rel=0.05)


def test_status_follows_from_the_estimates_and_is_saved_and_drawn(fitted, tmp_path):
    r, capacity, biomass = fitted.parameters["r"], fitted.parameters["K"], fitted.data["estimated biomass"].values
    status = fitted.stock_status
    assert (status["year"], status["fishing_year"]) == (2020, 2019)
    assert status["B_over_B_MSY"] == pytest.approx(biomass[-1] / (capacity / 2))
    assert status["F_over_F_MSY"] == pytest.approx(noisy()["catch"].iloc[-1] / biomass[-2] / (r / 2))
    fitted.save(tmp_path / "fit.nc")
    opened = optfish.open_result(tmp_path / "fit.nc")
    assert opened.to_dict() == fitted.to_dict()
    assert len(opened.plot("kobe").axes) == 1 and len(opened.plot("status").axes) == 2


def test_a_tight_prior_decides_and_one_at_odds_with_the_data_is_named(cli, tmp_path):
    noisy().to_csv(tmp_path / "data.csv", index=False)
    printed = cli("fit", tmp_path / "data.csv", "--prior", "r=0.5,0.01", "--prior", "K=200,0.3", "--json").json
    assert printed["method"] == "state-space" and printed["parameters"]["r"] == pytest.approx(0.5, rel=0.01)
    assert printed["priors"]["r"]["source"] == "given" and printed["priors"]["sigma"]["source"] == "default"
    assert any("at odds with a prior's median: K" in warning for warning in printed["warnings"])


def test_a_year_with_a_large_stated_error_counts_for_little(fitted):
    data = noisy().assign(cpue_cv=0.2)
    data.loc[39, ["cpue", "cpue_cv"]] = 20 * data.loc[39, "cpue"], 1.4
    weighted, plain = (
        fit(table, fitted.model, fix=["r", "K", "depletion", "sigma"]) for table in (data, data.drop(columns="cpue_cv"))
    )
    assert abs(weighted.residuals["index"][2019]) > abs(plain.residuals["index"][2019])
    assert weighted.start["biomass"] < plain.start["biomass"]


def test_the_msy_of_a_stock_in_two_stages_has_both_at_rest():
    model = optfish.Model(
        **YEARLY,
        parameters={"a": 1.0, "b": 0.002, "sigma": 0.3},
        shocks={"w": {"distribution": "lognormal", "sd": "sigma"}},
        states={
            "young": {"initial": 330, "next": "a * adults / (1 + b * adults) * w"},
            "adults": {"initial": 800, "next": "0.8 * (adults - catch) + 0.5 * young"},
        },
    )
    random, young, adults, rows = np.random.default_rng(0), 330, 800, []
    for year, rate in enumerate(np.interp(range(30), [0, 15, 29], [0.02, 0.4, 0.1]), 1990):
        rows.append((year, rate * adults, adults * random.lognormal(0, 0.1)))
        recruits = 1.2 * adults / (1 + 0.0025 * adults) * random.lognormal(-0.045, 0.3)
        young, adults = recruits, 0.8 * (1 - rate) * adults + 0.5 * young
    result = fit(pd.DataFrame(rows, columns=["year", "catch", "cpue"]), model)
    sizes = np.linspace(1, 2000, 200_000)

    def msy(a, b):
        return (sizes - (sizes - 0.5 * a * sizes / (1 + b * sizes)) / 0.8).max()

    assert result.msy["adults"] == pytest.approx(msy(result.parameters["a"], result.parameters["b"]))
    assert result.msy_interval[0] < msy(1.2, 0.0025) < result.msy_interval[1]
    assert "taken as an index of adults" in result.warnings[0] and list(result.model.shocks) == ["w"]


def test_biomass_is_an_index_of_known_scale_in_continuous_time_too():
    data = noisy().iloc[:25]
    result = fit(data.assign(biomass=100 * data["cpue"]).drop(columns="cpue"), sample("logistic"))
    low, high = fit(data.assign(biomass=100 * data["cpue"]).drop(columns="cpue")).msy_interval
    assert "q" not in result.parameters and low < result.msy < high
    assert result.data["fitted stock"].values == pytest.approx(result.data["estimated stock"].values)


def test_the_way_in_which_the_noise_is_written_does_not_matter():
    def written(shock, factor):
        states = {"B": {"initial": "K", "next": f"(B + r * B * (1 - B / K) - catch) * {factor}"}}
        return fit(
            noisy(), optfish.Model(**YEARLY, parameters={"r": 0.5, "K": 800, "s": 0}, shocks=shock, states=states)
        )

    plain = written({"w": {"distribution": "lognormal", "sd": "s"}}, "w")
    spelt_out = written({"w": {"distribution": "normal", "sd": 1}}, "exp(s * w - s**2 / 2)")
    assert spelt_out.parameters == pytest.approx(plain.parameters, rel=0.01)


def test_indices_without_any_noise_give_back_their_parameters():
    exact = dataclasses.replace(DESIGNS["recovering"], process_sd=0, index_sd=0)
    assert fit(simulate(exact, 0)[0]).msy == pytest.approx(100, rel=1e-4)


def test_a_plain_index_fit_says_what_it_assumes_and_warns_of_process_noise():
    def warns(design, seed):
        result = optfish.fit(simulate(DESIGNS[design], seed)[0])
        assert "assume no process noise" in " ".join(result.remarks)
        assert result.msy_interval[0] < result.msy < result.msy_interval[1] and "kobe" in result.figures
        return any("show process noise" in warning for warning in result.warnings)

    assert sum(warns("recovering", seed) for seed in range(4)) >= 2
    assert sum(warns("no-process-noise", seed) for seed in range(3)) <= 1


def test_an_msy_that_was_not_estimated_gets_a_warning(monkeypatch):
    monkeypatch.setattr(assembly, "MOST_LAPLACE_ERROR", 0)
    warnings = " ".join(fit(noisy(), parameters={"r": 0.4, "K": 1000}).warnings)
    assert "its interval has no width" in warnings and "Laplace's approximation is poor" in warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"r": 0.3}}, "needs a median"),
        ({"priors": {"r": (0.3, 0)}}, "needs a median"),
        ({"priors": {"r": (-0.3, 1)}}, "outside its limits"),
        ({"priors": {"R": (0.3, 1)}}, "Did you mean 'r'"),
        ({"priors": {"price": (3, 1)}}, "no effect on this fit"),
        ({"priors": {"r": (0.3, 1)}, "fix": ["r"]}, "both be held and have a prior"),
        ({"priors": {"r": (0.3, 1)}, "method": "index"}, "takes no priors"),
    ],
)
def test_bad_priors_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(noisy(), **options)


@pytest.mark.parametrize(
    ("size", "shocks", "factor", "message"),
    [
        (1, {"w": {"distribution": "choice", "values": [0.9, 1.1]}}, "w", "varies smoothly"),
        (2, {}, "1", "no yearly shock"),
        (70, {"w": {"distribution": "lognormal", "sd": 0.1}}, "w", "at most 60 states and shocks"),
    ],
)
def test_models_that_cannot_be_fitted_are_refused(size, shocks, factor, message):
    states = {"fish": {"initial": [500] * size, "next": f"(g * fish - catch) * {factor}"}}
    model = optfish.Model(
        **YEARLY, parameters={"g": 1.2}, shocks=shocks, states=states, outputs={"biomass": "sum(fish)"}
    )
    with pytest.raises(InputError, match=message):
        fit(noisy(), model)


def test_impossible_catches_and_a_search_that_stops_short_are_failures(monkeypatch):
    with pytest.raises(NotSolvedError, match="data are possible"):
        fit(noisy(), parameters={"K": 1, "depletion": 1})
    monkeypatch.setattr(state_space, "DESCENT_STEPS", 1)
    monkeypatch.setattr(state_space, "NEWTON_STEPS", 1)
    with pytest.raises(NotSolvedError, match="stopped short"):
        fit(noisy())


def test_a_long_fit_shows_progress_and_stops_at_ctrl_c(monkeypatch, capsys):
    monkeypatch.delenv("OPTFISH_QUIET", raising=False)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(posterior.Posterior, "gradient", lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        fit(noisy())
    assert "Fitting: " in capsys.readouterr().err
