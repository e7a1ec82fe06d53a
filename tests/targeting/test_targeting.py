import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from cpue_core import InputError, analyse
from cpue_core.simulate.fishery import LONGLINE_STOCKS, Fishery, simulate
from cpue_core.targeting.medoids import clara, pam
from cpue_core.targeting.methods import Components, optimal_coordinates
from tests.helpers import MONTH, SPATIAL, VESSEL, YEAR, from_r, prepared, recipe, shared, term

SPECIES = ["SWO_kg", "YFT_kg", "BET_kg"]


def tactics(frame, method, species=SPECIES, modelled="SWO_kg", **settings):
    return prepared(
        frame, model={"species": modelled}, targeting={"method": method, "species": species, **settings}
    ).tactics


def proportions(catches):
    return catches.div(catches.sum(axis=1), axis=0).fillna(0).to_numpy()


def test_the_shared_figures():
    shares = proportions(pd.read_csv(shared("data/simulated/longline.csv")).filter(like="_kg"))
    components = Components.of(shares)
    np.testing.assert_allclose(
        components.eigenvalues, [2.79349, 1.01301, 0.81486, 0.59859, 0.45967, 0.32039], atol=5e-6
    )
    assert optimal_coordinates(components.eigenvalues) == 2
    scores = components.scores(shares, 2)
    for clusters, full_pam in ((3, 0.8668), (2, 1.1486)):
        assert cdist(scores, clara(scores, clusters)).min(axis=1).mean() == pytest.approx(full_pam, rel=0.02)


def test_pca_and_pam_are_rs(sets):
    shares, expected = proportions(sets[SPECIES]), from_r()["targeting"]
    components = Components.of(shares)
    np.testing.assert_allclose(components.eigenvalues, expected["eigenvalues"], rtol=1e-7)
    scores = components.scores(shares, 1)
    assert cdist(scores, scores[pam(scores, 2)]).min(axis=1).mean() == pytest.approx(expected["pam"], rel=1e-7)


@pytest.mark.parametrize(
    ("method", "species", "clusters"), [("kmeans", SPECIES, 2), ("ward", SPECIES, 3), ("ratio", SPECIES[:2], None)]
)
def test_cluster_sizes_are_rs(sets, method, species, clusters):
    found = tactics(sets, method, species, clusters=clusters).composition
    assert sorted(found["records"]) == from_r()["targeting"][f"{method}_sizes"]


@pytest.mark.parametrize(
    ("eigenvalues", "kept"),
    [([3, 2, 0.5, 0.3, 0.2], 2), ([1.5, 1.45, 1.4, 0.4, 0.25], 1), ([0.9, 0.6, 0.5], 1), ([1.5, 0.5], 1)],
)
def test_optimal_coordinates(eigenvalues, kept):
    assert optimal_coordinates(np.array(eigenvalues)) == kept


@pytest.mark.parametrize("method", ["pca-clara", "kmeans", "ward"])
def test_tactics_are_repeatable_and_numbered_by_the_modelled_rate(sets, method):
    sets.loc[0, SPECIES] = 0
    found = tactics(sets, method, clusters=2)
    assert found.composition["main_catch"][0] == "SWO_kg"
    assert not np.isnan(found.column).any()
    assert (found.column == sets["tactic"].map({"swordfish": 1, "tuna": 2})).mean() > 0.7
    assert tactics(sets[::-1], method, clusters=2).column[::-1].tolist() == found.column.tolist()
    assert tactics(sets, method, modelled="YFT_kg", clusters=2).column.tolist() == (3 - found.column).tolist()


def test_silhouettes_find_three_clear_tactics():
    random = np.random.default_rng(0)
    catches = random.gamma(20, 1 + 30 * np.eye(3)[np.arange(300) % 3])
    assert len(tactics(pd.DataFrame(catches, columns=SPECIES).assign(year=2011), "kmeans").composition) == 3


def test_numbers_and_weights_are_not_clustered_together(sets):
    with pytest.raises(InputError, match="different units"):
        tactics(sets, "kmeans", ["SWO_kg", "BSH_n"])


def test_clustered_targeting_recovers_the_trend_of_a_drifting_fleet():
    simulation = simulate(Fishery(tactic_shares=((0.9, 0.1), (0.2, 0.8))), 1)
    settings = {"method": "pca-clara", "species": [stock.column for stock in LONGLINE_STOCKS]}
    errors = {}
    for extra in ([], [term("factor", "targeting")]):
        analysis = analyse(simulation.logbook, recipe(YEAR, MONTH, SPATIAL, VESSEL, *extra, targeting=settings))
        errors[bool(extra)] = np.sqrt(np.mean(np.log(analysis.index["scaled"] / simulation.truth["SWO_kg"]) ** 2))
    assert errors[True] < errors[False] / 2
    assert any("absorb" in warning for warning in analysis.warnings)
