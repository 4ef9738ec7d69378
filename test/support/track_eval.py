"""TrackEval, as the oracle of MOTA, IDF1 and HOTA."""

import numpy as np
import pytest


def track_eval_scores(epochs, cutoff):
    trackeval = pytest.importorskip("trackeval", reason="TrackEval is not installed")
    similarity = trackeval.datasets.MotChallenge2DBox._calculate_euclidean_similarity
    data = {
        "num_timesteps": len(epochs),
        "similarity_scores": [similarity(each.objects, each.tracks, 2 * cutoff) for each in epochs],
    }
    for side, ids in (("gt", [each.object_ids for each in epochs]), ("tracker", [each.track_ids for each in epochs])):
        names = np.unique(np.concatenate(ids))
        data |= {f"{side}_ids": [np.searchsorted(names, each) for each in ids]}
        data |= {f"num_{side}_ids": len(names), f"num_{side}_dets": sum(map(len, ids))}
    clear, identity, hota = (
        kind({"PRINT_CONFIG": False}).eval_sequence(data)
        for kind in (trackeval.metrics.CLEAR, trackeval.metrics.Identity, trackeval.metrics.HOTA)
    )
    return {"mota": clear["MOTA"], "idf1": identity["IDF1"], "hota": hota["HOTA"].mean()}
