"""The mixture of tactics, against its formula and against simulated truths."""

from dataclasses import replace

import numpy as np
import pytest

from cpue_core import InputError, Logbook
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from cpue_core.targeting.mixture.fitting import MixtureFitter, log_prior
from cpue_core.targeting.mixture.likelihood import Posterior
from tests.fisheries import RATES, SPECIES, error, two_tactics
from tests.helpers import YEAR, assert_same_index, recipe, refit_in_r, term

MIXTURE = {"method": "mixture", "species": SPECIES}
EFFECT = term("linear", "targeting_effect")


def prepared(frame, species="SWO_kg", **settings):
    return Preparation(Logbook(frame), recipe(YEAR, EFFECT, species=species, targeting=MIXTURE | settings))


@pytest.fixture(scope="module")
def by_trip():
    frame, tactic, truth = two_tactics()
    return prepared(frame), tactic, truth


def test_the_likelihood_is_the_sum_over_blends_and_luck_of_tweedie_kernels(by_trip):
    found = by_trip[0].mixture.chosen
    mixture, table = found.mixture, found.table.at_most(20)
    own, power, total = mixture.parameters, mixture.power[:, 0], 0.0
    for i, (year, vessel) in enumerate(zip(table.years, table.vessels, strict=True)):
        x, y = table.design[:, i], table.catch[:, i]
        odds = np.exp(
            mixture.features @ (own.yearly_choice[:, year] + own.local_choice @ x + own.vessel_choice[:, vessel])
            + own.blend_choice
        )
        mean = table.effort[i] * np.exp(own.abundance[:, year] + own.habitat @ x + own.vessel_power[vessel])
        density = 0.0
        for weights, chance in zip(mixture.blends, odds / odds.sum(), strict=True):
            for luck, share in zip(own.luck, np.exp(own.luck_choice) / np.exp(own.luck_choice).sum(), strict=True):
                mu = mean * np.exp(luck) * (np.exp(own.catchability) @ weights)
                kernel = y * mu ** (1 - power) / (1 - power) - mu ** (2 - power) / (2 - power)
                density += chance * share * np.exp(np.sum(kernel / mixture.scale[:, 0]))
        total += np.log(density)
    assert Posterior(mixture, table).log_likelihood == pytest.approx(total)


def test_the_gradient_is_the_slope_of_the_penalized_likelihood(by_trip):
    found = by_trip[0].mixture.chosen
    mixture, table = found.mixture, found.table.at_most(200)
    flat = mixture.parameters.flat()
    gradient = MixtureFitter(table)._gradient(Posterior(mixture, table)).flat() + log_prior(mixture)[1].flat()

    def value(at):
        moved = replace(mixture, parameters=mixture.parameters.shaped(at))
        return Posterior(moved, table).log_likelihood + log_prior(moved)[0]

    slopes = [(value(flat + step) - value(flat - step)) / 2e-5 for step in 1e-5 * np.eye(len(flat))]
    np.testing.assert_allclose(gradient, slopes, atol=1e-4)


def test_it_finds_the_tactics_of_trips_and_their_catchability(by_trip):
    data, tactic, _ = by_trip
    assert (data.mixture.tactics, data.mixture.chosen.by_trip, data.mixture.has_trade_off) == (2, True, True)
    assert np.mean(data.tactics.column == tactic + 1) > 0.99
    effect = data.targeting_effect.values
    assert effect[tactic == 0].mean() - effect[tactic == 1].mean() == pytest.approx(np.log(30 / 4), abs=0.15)
    assert np.exp(effect).mean() == pytest.approx(1)


def test_it_parts_a_change_of_tactic_from_a_strong_trend_when_each_set_has_its_own():
    frame, _, truth = two_tactics(1, by_trip=False)
    data = prepared(frame)
    table = Run(data.logbook, data.given).result.table
    assert (data.mixture.tactics, data.mixture.chosen.by_trip) == (2, False)
    assert error(table.assign(scaled=table["scaled_nominal"]), truth) > 0.25
    assert error(table, truth) < 0.07


def test_it_finds_one_tactic_where_there_is_one():
    data = prepared(two_tactics(shares=(1, 1))[0])
    assert data.mixture.tactics == 1
    assert not data.targeting_effect.values.any()


def test_the_order_of_the_records_does_not_matter(by_trip):
    shuffled = two_tactics()[0].sample(frac=1, random_state=0)
    values = prepared(shuffled.reset_index(drop=True)).targeting_effect.values
    np.testing.assert_allclose(values, by_trip[0].targeting_effect.values[shuffled.index], atol=1e-6)


def test_a_records_own_catch_does_not_enter_its_effect():
    frame, tactic, _ = two_tactics(2, by_trip=False)
    effect = prepared(frame).targeting_effect.values
    residual = frame["SWO_kg"] / (RATES[tactic, 0] * 3 ** ((frame["year"] - 2010) / 7))
    for own in (tactic == 0, tactic == 1):
        assert abs(np.corrcoef(residual[own], effect[own])[0, 1]) < 0.08


def test_another_column_of_the_modelled_species_is_left_out_and_an_unknown_catch_loses_no_record():
    frame = two_tactics()[0]
    frame["swordfish_dressed_kg"] = 0.75 * frame["SWO_kg"]
    frame.loc[::50, "YFT_kg"] = -1
    data = prepared(frame, "swordfish_dressed_kg")
    assert data.mixture.species == (*SPECIES[1:], "swordfish_dressed_kg")
    assert len(data.sample.catches.catch) == len(frame)


def test_r_gives_the_same_index_with_the_error_of_the_tactics(by_trip, tmp_path):
    result = Run(by_trip[0].logbook, by_trip[0].given.with_value(("index", "errors"), "delta"))
    assert "uncertainty of the tactics" in result.result.error_statement
    assert_same_index(result.result.table, refit_in_r(result, tmp_path))


def test_what_it_cannot_do_is_refused_with_a_remedy():
    frame = two_tactics()[0]
    with pytest.raises(InputError, match="100 records for each tactic"):
        _ = prepared(frame[:150], clusters=2).mixture
    with pytest.raises(InputError, match=r"No record has a catch of .ALB_kg"):
        _ = prepared(frame.assign(ALB_kg=0.0)).mixture
    with pytest.raises(InputError, match='only the targeting method "mixture"'):
        Run(Logbook(frame), recipe(YEAR, EFFECT, targeting=MIXTURE | {"method": "kmeans"}))
