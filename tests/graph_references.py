"""The graph measures by NetworkX, for the tests and the benchmark."""

import networkx as nx
import numpy as np


def graph_of(links, n):
    graph = nx.empty_graph(n)
    for a, b, weight in zip(*(ends.tolist() for ends in np.triu_indices(n, 1)), links.tolist(), strict=True):
        if weight > 0:
            graph.add_edge(a, b, weight=weight, length=1 / weight)
    return graph


def whole_graph_measures(links, n):
    graph = graph_of(links, n)
    found = nx.all_pairs_dijkstra_path_length(graph, weight="length")
    paths = np.array([length for start, ends in found for end, length in ends.items() if start != end])
    return {
        "clustering": nx.average_clustering(graph, weight="weight"),
        "path_length": paths.mean(),
        "efficiency": (1 / paths).sum() / (n * (n - 1)),
    }


def tree_measures(links, n):
    tree = nx.maximum_spanning_tree(graph_of(links - links.min() + 1, n))
    leaves, central = sum(degree == 1 for _, degree in tree.degree), max(nx.betweenness_centrality(tree).values())
    return {
        "mst_leaf_fraction": leaves / (n - 1),
        "mst_diameter": nx.diameter(tree) / (n - 1),
        "mst_betweenness": central,
        "mst_hierarchy": leaves / (2 * (n - 1) * central),
    }


def global_measures(links, n, small_world=True):
    found = whole_graph_measures(links, n) | tree_measures(links, n)
    if small_world:
        generator = np.random.RandomState(0)
        shuffled = [whole_graph_measures(generator.permutation(np.sort(links)), n) for _ in range(20)]
        clustering, length = (found[key] / np.mean([s[key] for s in shuffled]) for key in ("clustering", "path_length"))
        found["small_world"] = clustering / length
    return found
