"""Earliest arrivals by Reticula's limited waiting time.

Reads lines of `source target departure arrival`, and prints `source vertex arrival` for all that each source reaches.
Reticula's waits are more than 0 and at most the one argument.
"""

import sys

import reticula as ret

Edge = ret.directed_delayed_temporal_edge[ret.int64, ret.int64]
edges = [Edge(*map(int, line.split())) for line in sys.stdin]
network = ret.directed_delayed_temporal_network[ret.int64, ret.int64](edges=edges)
adjacency = ret.temporal_adjacency.limited_waiting_time[Edge](int(sys.argv[1]))

# No wait applies before the first hop, so each edge starts a cluster of its own.
arrivals: dict[tuple[int, int], int] = {}
for edge in edges:
    for vertex, intervals in ret.out_cluster(network, adjacency, edge).interval_sets().items():
        pair, arrival = (edge.tail(), vertex), min(start for start, _ in intervals)
        arrivals[pair] = min(arrival, arrivals.get(pair, arrival))
for (source, vertex), arrival in arrivals.items():
    if source != vertex:
        print(source, vertex, arrival)
