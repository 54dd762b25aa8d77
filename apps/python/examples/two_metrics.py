"""Compares the airtime metric with a hop count, as the direct link of a triangle gets better."""

import pandas as pd

import softmesh

TRIANGLE = {
    "duration_s": 3,
    "node": [{"name": "a"}, {"name": "b"}, {"name": "c"}],
    "link": [
        {"between": ["a", "c"]},
        {"between": ["a", "b"], "snr_db": 28},
        {"between": ["b", "c"], "snr_db": 28},
    ],
    "flow": [{"from": "a", "to": "c", "packets_per_s": "saturate"}],
}


def hop_count(link: softmesh.Link) -> int:
    return 1


tables = {}
for name, metric in [("airtime", None), ("hop count", hop_count)]:
    rows = softmesh.sweep(TRIANGLE, {"link.1.snr_db": [2, 8, 20]}, seeds=3, metric=metric)
    tables[name] = pd.DataFrame(rows).set_index("link.1.snr_db")[["hops", "goodput_mbps"]]
print(pd.concat(tables, axis=1).round(1))
