"""The graph of rates and the checks that their errors flip."""

import re
from collections.abc import Collection
from itertools import chain

import networkx as nx
from matplotlib.figure import Figure

from qecid.identify import gf2
from qecid.identify.model import NoiseModel
from qecid.identify.pages.drawing import BLUE, GREY, INK, ORANGE, label
from qecid.identify.pages.page import Part, paragraph, section

_MOST_NODES = 70
_MOST_EDGES = 3_000_000


def graph_section(model: NoiseModel, marked: Collection[str]) -> Part:
    """In a large model, the part nearest to the first marked rate."""
    if model.detectors.nnz > _MOST_EDGES:
        return paragraph("The graph of errors and checks is too large to draw.")
    graph = nx.Graph()
    graph.add_nodes_from(("rate", parameter) for parameter in range(model.num_parameters))
    for parameter, syndrome in zip(model.error_parameter.tolist(), gf2.supports(model.detectors), strict=True):
        graph.add_edges_from((("rate", parameter), ("check", detector)) for detector in syndrome)
    is_marked = {("rate", position) for position, name in enumerate(model.parameters) if name in marked}
    caption = "Circles are rates, joined to the checks (squares) that their errors flip."
    caption += " Orange ones are confused or invisible." if is_marked else " No rate is confused with another."
    if model.kind == "gates":
        caption += " Gates are labelled by line and qubits."
    if len(graph) > _MOST_NODES:
        graph = _part(graph, sorted(is_marked) or [("rate", 0)])
        caption += f" Shown are {sum(kind == 'rate' for kind, _ in graph)} of {model.num_parameters:,} rates."

    figure = Figure(figsize=(9, 6.5) if len(graph) > 25 else (5, 4.5 if len(graph) > 10 else 3), layout="constrained")
    axes = figure.subplots()
    axes.set_axis_off()
    # Unconnected nodes keep a finite distance, so that they do not push the rest into a corner.
    paths = dict(nx.shortest_path_length(graph))
    far = 1 + max(chain.from_iterable(lengths.values() for lengths in paths.values()))
    places = nx.kamada_kawai_layout(graph, dist={a: {b: paths[a].get(b, far) for b in graph} for a in graph})
    nx.draw_networkx_edges(graph, places, ax=axes, edge_color=GREY, width=0.7)
    for node, (x, y) in places.items():
        kind, number = node
        if kind == "check":
            box = {"boxstyle": "square", "facecolor": INK}
            axes.text(x, y, f"D{number}", color="white", size=7, ha="center", va="center", bbox=box)
        else:
            axes.plot(x, y, "o", color=ORANGE if node in is_marked else BLUE, markersize=8)
            name = label(re.sub(r"^line ([0-9]+) \w+", r"\1:", model.parameters[number]))
            axes.annotate(name, (x, y), (0, 6), textcoords="offset points", size=7, ha="center")
    return section("Errors and checks", caption, figure)


def _part(graph: nx.Graph, seeds: list[tuple[str, int]]) -> nx.Graph:
    """Grows by the rates that bring in the fewest new checks, marked ones first."""
    wanted, chosen = set(seeds), {seeds[0], *list(graph[seeds[0]])[: _MOST_NODES // 2]}
    spare = iter(seeds)
    while len(chosen) < _MOST_NODES // 2 + 10:
        nearby = {rate for node in chosen if node[0] == "check" for rate in graph[node]} - chosen
        rate = min(nearby, key=lambda r: (r not in wanted, len(set(graph[r]) - chosen), r), default=None) or next(
            spare, None
        )
        if rate is None:
            break
        chosen |= {rate, *list(graph[rate])[:15]}
    part = nx.Graph()
    part.add_nodes_from(sorted(chosen))
    part.add_edges_from(sorted(tuple(sorted(edge)) for edge in graph.subgraph(chosen).edges))
    return part
