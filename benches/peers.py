"""Times another library's earliest arrivals for the benchmark.

Usage: peers.py tglib|reticula|raphtory CONTACTS < QUESTIONS

CONTACTS has lines `source target departure latency`, and QUESTIONS `source target time`.
Prints the mean seconds for a question, and then each answer or `none`. Only the library's
own call is timed. Each computes the arrivals at all vertices, since none can stop at one.
"""

import importlib
import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

NEVER = 2**31 - 1


@dataclass
class Method:
    """A search from a source at a time, and how to read a target's arrival from its result."""

    search: Callable[[int, int], Any]
    read: Callable[[Any, int], int | None]


def rows(text: str) -> list[list[int]]:
    return [[int(word) for word in line.split()] for line in text.splitlines()]


def tglib(contacts: Path) -> list[Method]:
    library = importlib.import_module("tglib")
    edges = library.load_ordered_edge_list(str(contacts), True)
    ids = edges.getNodeMap()

    def method(graph: Any) -> Method:
        return Method(
            lambda source, start: library.earliest_arrival_times(graph, ids[source], (start, NEVER)),
            lambda times, target: times[ids[target]] if times[ids[target]] < NEVER else None,
        )

    return [method(edges), method(library.to_incident_lists(edges))]


def reticula(contacts: Path) -> list[Method]:
    """Every latency is 1: Reticula has none, and its journeys are strict."""
    library = importlib.import_module("reticula")
    edge = library.directed_temporal_edge[library.int64, library.int64]
    edges = [edge(source, target, departure) for source, target, departure, _ in rows(contacts.read_text())]
    network = library.directed_temporal_network[library.int64, library.int64](edges=edges)
    adjacency = library.temporal_adjacency.simple[edge]()

    def read(cluster: Any, target: int) -> int | None:
        return min((start + 1 for start, _ in cluster.interval_sets().get(target, [])), default=None)

    return [Method(lambda source, start: library.out_cluster(network, adjacency, source, start - 1), read)]


def raphtory(contacts: Path) -> list[Method]:
    """Every latency is 0."""
    library = importlib.import_module("raphtory")
    graph = library.Graph()
    for source, target, departure, _ in rows(contacts.read_text()):
        graph.add_edge(departure, source, target)
    hops = graph.count_nodes()
    return [
        Method(
            lambda source, start: library.algorithms.temporally_reachable_nodes(graph, hops, start, [source]),
            lambda state, target: min((found["0"] for found in state[target]["reachable_nodes"]), default=None),
        )
    ]


def fastest(methods: list[Method], questions: list[list[int]]) -> tuple[float, list[int | None]]:
    """The total time and the answers of the fastest method. One that has already lost is cut short."""
    best: tuple[float, list[int | None]] = (math.inf, [])
    for method in methods:
        seconds, answers = 0.0, []
        for source, target, start in questions:
            before = time.perf_counter()
            result = method.search(source, start)
            seconds += time.perf_counter() - before
            if seconds > best[0]:
                break
            answers.append(method.read(result, target))
        else:
            best = (seconds, answers)
    return best


def main() -> None:
    load = {"tglib": tglib, "reticula": reticula, "raphtory": raphtory}[sys.argv[1]]
    questions = rows(sys.stdin.read())
    seconds, answers = fastest(load(Path(sys.argv[2])), questions)
    print(seconds / len(questions), *("none" if answer is None else answer for answer in answers), sep="\n")


if __name__ == "__main__":
    main()
