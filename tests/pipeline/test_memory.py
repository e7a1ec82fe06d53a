"""What a logbook remembers saves the work that it should, is bounded, and goes with the logbook."""

import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cpue_core import Logbook
from cpue_core.advice.terms.spare_terms import spare_terms
from cpue_core.advice.warnings.cautions import cautions
from cpue_core.index.fitting import Fitter
from cpue_core.pipeline import stages
from cpue_core.pipeline.memory import remembered
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run
from cpue_core.recipe.model import Export, Term
from cpue_core.studies.omitted import shift_of
from cpue_core.support.cache import Cache
from tests.helpers import YEAR, recipe, term

FLAG = term("factor", "flag")
OUTPUTS = {"export": {"name": "Longline", "added_cv": 0.1, "title": "Swordfish"}, "several": {"by": "flag"}}


@pytest.mark.parametrize("confidential", [False, True])
def test_a_change_of_model_does_not_read_filter_code_or_cluster_again(sets, monkeypatch, confidential):
    logbook, tactic = Logbook(sets), term("factor", "targeting")
    targeting = {"method": "kmeans", "species": ["SWO_kg", "YFT_kg"], "clusters": 2}
    first = Run(logbook, recipe(YEAR, tactic, targeting=targeting), confidential)
    offered = spare_terms(first.data)
    for name in ("read_stacks", "find_layout", "arrange", "identify", "select", "coded_selection", "cluster"):
        monkeypatch.setattr(stages, name, None)
    second = Run(logbook, recipe(YEAR, FLAG, tactic, family="lognormal", targeting=targeting), confidential)
    assert second.sample is first.sample
    assert spare_terms(second.data) is offered


@pytest.mark.parametrize("confidential", [False, True])
def test_a_change_of_the_exports_repeats_no_fit_and_no_study(sets, monkeypatch, confidential):
    logbook = Logbook(sets)
    first = Run(logbook, recipe(), confidential)
    monkeypatch.setattr(Fitter, "fit_records", None)
    assert cautions(Run(logbook, recipe(**OUTPUTS), confidential)) is cautions(first)


def test_a_study_without_labels_serves_with_and_without_protection(sets):
    logbook, flag = Logbook(sets), Term.from_dict(FLAG)
    plain = Run(logbook, recipe())
    protected = Run(logbook, recipe(export={"min_vessels": 5}), confidential=True)
    assert protected.deviance is plain.deviance
    assert shift_of(protected, flag) is shift_of(plain, flag)
    assert cautions(protected) is not cautions(plain)


def test_a_remembered_function_cannot_see_a_setting_that_is_not_in_its_key(sets):
    @remembered
    def seen(run):
        return {
            (one.export, one.several) for one in (run.recipe, run.data.given, run.data.real_recipe, run.data.recipe)
        }

    settings = recipe(**OUTPUTS).with_values({("export", "min_vessels"): 5, ("export", "places"): ["area"]})
    logbook = Logbook(sets)
    assert seen(Run(logbook, settings)) == {(Export(), None)}
    assert seen(Run(logbook, settings, confidential=True)) == {(Export(min_vessels=5, places=("area",)), None)}


def test_targeting_is_clustered_only_for_a_model_that_uses_it(sets, monkeypatch):
    logbook, tactic, clustered = Logbook(sets), term("factor", "targeting"), []
    cluster = stages.cluster
    monkeypatch.setattr(stages, "cluster", lambda *given: clustered.append(given) or cluster(*given))
    for count in (2, 3):
        settings = {"method": "kmeans", "species": ["SWO_kg", "YFT_kg"], "clusters": count}
        Run(logbook, recipe(targeting=settings))
        assert len(clustered) == count - 2
        deviance = Run(logbook, recipe(YEAR, tactic, targeting=settings)).deviance
        assert deviance["df"].iloc[-1] == pytest.approx(count - 1)


def test_a_slow_step_of_one_logbook_does_not_stall_another(sets, monkeypatch):
    slow, reading, finish = Logbook(sets), threading.Event(), threading.Event()
    read_stacks = stages.read_stacks

    def held_up(logbook, *settings):
        if logbook is slow:
            reading.set()
            assert finish.wait(60), "the other logbook waited for this one"
        return read_stacks(logbook, *settings)

    monkeypatch.setattr(stages, "read_stacks", held_up)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(Run, slow, recipe())
        reading.wait()
        second = Run(Logbook(sets), recipe())
        finish.set()
        assert first.result().result.table.equals(second.result.table)


def test_a_cache_is_bounded_in_entries_and_in_bytes():
    few, small = Cache(3), Cache(100, size=20_000)
    for key in range(10):
        for cache in (few, small):
            cache.get(key, lambda: np.zeros(1000))
    assert (len(few), len(small)) == (3, 2)


def test_the_keys_of_old_results_keep_no_table_alive(sets):
    logbook = Logbook(sets)
    first = Run(logbook, recipe())
    cautions(first)
    table = weakref.ref(first.data.table)
    del first
    for code in range(4):
        assert Preparation(logbook, recipe(reading={"missing_values": [f"none {code}"]})).sample
    gc.collect()
    assert table() is None


def test_nothing_outlives_its_logbook(sets):
    result = Run(Logbook(sets), recipe(), warm=True)
    assert len(result.deviance) == 2
    remains = [weakref.ref(value) for value in (result.data.logbook, result.data.table, result.fits[0])]
    del result
    gc.collect()
    assert [reference() for reference in remains] == [None] * 3
