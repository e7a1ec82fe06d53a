import json
import re

import numpy as np
import pytest

from cpue_core import Logbook
from cpue_core.export.meeting import page as meeting
from cpue_core.pipeline.run import Run
from cpue_core.studies.envelope import envelope, switched_terms
from tests.confidentiality.planted import leaks, planted_file, planted_recipe
from tests.fisheries import caught, grounds
from tests.helpers import YEAR, run, term

GEAR = term("factor", "gear")


@pytest.fixture
def creeping():
    """The stock falls by 30%, while the fleet turns to a gear that catches four times as much."""
    random = np.random.default_rng(1)
    frame, t = grounds(random, 3000)
    is_new = random.random(len(t)) < 0.1 + t / 9
    return caught(random, frame.assign(gear=np.where(is_new, "new", "old")), 10 * 0.7 ** (t / 7) * 4.0**is_new, 0.5)


def test_the_envelope_shows_that_the_trend_depends_on_one_term(creeping):
    found = envelope(run(creeping, YEAR, GEAR, export={"switches": [GEAR, term("factor", "month")]}), lambda _: None)
    table, nominal = found.table(), creeping.groupby("year")["SWO_kg"].mean().to_numpy()
    np.testing.assert_allclose(found.models[0].scaled, nominal / nominal.mean(), rtol=1e-5)
    assert found.trends()[found.presented] == pytest.approx(-0.3, abs=0.04)
    assert "rises in 2 and falls in 2" in found.verdict()
    assert all(((table["lowest"] <= one.scaled) & (one.scaled <= table["highest"])).all() for one in found.models)
    assert found.term_table().eval("trend_without - trend_with").round(1).tolist()[1] == 0


def test_a_model_with_fewer_years_or_no_index_does_not_distort_the_rest(creeping):
    frame = creeping.assign(depth=(creeping.index % 2).where(creeping["year"] > 2011), season=creeping["year"] // 2)
    switches = [term("factor", "depth"), term("smooth", "gear")]
    found = envelope(run(frame, export={"switches": switches}), lambda _: None)
    assert [isinstance(one, str) for one in found.models] == [False, False, True, True]
    np.testing.assert_allclose(found.models[1].scaled[2:], found.models[0].scaled[2:], rtol=0.02)
    assert found.table()["models"].tolist() == [1, 1, *[2] * 6]
    assert "no index from 2 other models" in found.verdict()


def test_at_most_eight_switches_and_never_time_or_trips(sets):
    more = {f"gear {letter}": np.random.default_rng(i).choice(["a", "b"], len(sets)) for i, letter in enumerate("abcd")}
    terms = switched_terms(run(sets.assign(**more), YEAR, term("random", "vessel"), term("random", "vessel", "year")))
    assert (len(terms), terms[0].names) == (8, ("vessel",))
    assert ("tactic",) in [one.names for one in terms[:4]]
    assert not any("year" in one.names for one in terms)


def test_the_page_has_no_secret_and_is_rounded_only_to_stay_small(monkeypatch):
    settings = planted_recipe().with_values({
        ("model", "terms"): [YEAR, term("factor", "flag"), term("factor", "permit")],
        ("export", "switches"): [term("factor", "flag"), term("smooth", "skipper")],
    })  # fmt: skip
    result = Run(Logbook(planted_file()), settings, confidential=True)
    page = meeting.meeting_page(result)
    assert leaks("meeting.html", page) == []
    assert b"significant figures" not in page
    monkeypatch.setattr(meeting, "LARGEST", len(page) - 100)
    smaller = meeting.meeting_page(result).decode()
    texts = json.loads(re.search(r'id="models">(.*?)</script>', smaller)[1])["texts"]
    index = next(text for text in texts if text.startswith("scaled_nominal,")).split(",")[1:]
    assert "8 significant figures" in smaller
    np.testing.assert_allclose(np.array(index, float), result.result.table["scaled_nominal"], rtol=1e-7)
