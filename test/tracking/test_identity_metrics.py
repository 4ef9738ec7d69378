"""MOTA, IDF1 and HOTA, against TrackEval and against cases worked by hand."""

import numpy as np
import pytest

from estimation_nodes.tracking.identity_metrics import identity_scores
from estimation_nodes.tracking.metrics import Epoch
from support.track_eval import track_eval_scores


def epoch(objects, tracks, visible=None):
    """From the x of each id."""
    parts = [
        (np.array(list(each)), np.reshape([[x, 0.0] for x in each.values()], (-1, 2))) for each in (objects, tracks)
    ]
    return Epoch(*parts[0], *parts[1], None if visible is None else np.array(visible))


def crowd(seed):
    """Objects near each other that come and go, and tracks that miss, swap, break up and are false."""
    random = np.random.default_rng(seed)
    places, names = random.uniform(0, 6, (8, 2)), np.arange(8)
    for time in range(60):
        places = places + 0.3 * random.normal(size=(8, 2))
        if random.random() < 0.2:
            pair = random.choice(8, 2, replace=False)
            names[pair] = names[pair[::-1]]
        names = np.where(random.random(8) < 0.03, 8 * time + 8 + np.arange(8), names)
        present, seen = (random.random(8) < share * (random.random() > 0.05) for share in (0.9, 0.8))
        false = random.uniform(0, 6, (random.poisson(0.5), 2))
        tracks = np.r_[(places + 0.5 * random.normal(size=(8, 2)))[seen], false]
        yield Epoch(np.flatnonzero(present), places[present], np.r_[names[seen], -1 - np.arange(len(false))], tracks)


@pytest.mark.parametrize("seed", range(6))
def test_the_scores_are_trackevals(seed):
    epochs, cutoff = list(crowd(seed)), (0.3, 1.0, 3.0)[seed % 3]
    assert identity_scores(epochs, cutoff) == pytest.approx(track_eval_scores(epochs, cutoff), abs=1e-12)


def test_a_track_that_breaks_in_the_middle():
    epochs = [epoch({"a": 0}, {1 + (time >= 5): 0}) for time in range(10)]
    assert identity_scores(epochs, 1) == pytest.approx({"mota": 0.9, "idf1": 0.5, "hota": 0.5**0.5})


@pytest.mark.parametrize(("distance", "mota", "hota"), [(0.99, 1, 10 / 19), (1.01, -1, 9 / 19), (2.0, -1, 0)])
def test_a_match_ends_at_the_cutoff_and_similarity_at_twice_that(distance, mota, hota):
    found = identity_scores([epoch({"a": 0}, {1: distance})], 1)
    assert found == pytest.approx({"mota": mota, "idf1": max(mota, 0), "hota": hota})


def test_an_object_that_is_not_visible_excuses_its_own_track_and_no_other():
    objects = {"seen": 0, "hidden": 10}
    assert identity_scores([epoch(objects, {1: 0}, [True, False])], 1)["mota"] == 1
    assert identity_scores([epoch(objects, {1: 0, 2: 10}, [True, False])], 1)["mota"] == 1
    assert identity_scores([epoch(objects, {1: 0, 2: 20}, [True, False])], 1)["mota"] == 0


def test_no_track_scores_zero_and_no_object_scores_nothing():
    assert identity_scores([epoch({"a": 0}, {})], 1) == {"mota": 0, "idf1": 0, "hota": 0}
    assert identity_scores([epoch({"a": 0}, {1: 5}, [False])], 1) == {}
