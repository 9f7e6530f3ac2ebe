"""Where a model's errors happen in the plane, and the axes that show it.

`geometry_of` places the errors on a code's lattice, at a circuit's qubits, or at its detectors. A `Canvas` draws that
as a background for the pages to mark. A model without any geometry is drawn by `graph_section`, as the graph of its
rates and the checks that their errors flip.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray
from scipy.spatial import KDTree

from qecid import gf2
from qecid.model.codes import StabilizerCode
from qecid.model.noise_model import NoiseModel
from qecid.model.parts import device_parts, kinds_of_parameters
from qecid.model.paulis import letters_of
from qecid.reports.page import BLUE, GREY, INK, ORANGE, Part, label, paragraph, section, write_in_boxes

Places: TypeAlias = NDArray[np.float64]
"""Points in the plane, with shape (points, 2), or (2,) for a single one."""

# Qubits without coordinates are arranged from the distances between all pairs, which is slow for more than these.
_MOST_QUBITS_TO_ARRANGE = 200
# A model with more errors gets no geometry, since each error is placed by a loop in Python.
_MOST_ERRORS = 2_000_000
# Coordinates are drawn to scale if they stay within this size, and their neighbours are at least its inverse apart.
_LARGEST_COORDINATE = 1e6
# How many spacings wide a picture may be for each of its points, before all but a few of them would shrink to a dot.
_MOST_SPACINGS_FOR_A_POINT = 20
_NOT_TO_SCALE = " The coordinates are too large, small or uneven to draw to scale, so only their order is kept."

_FACE_COLOURS = {"X": "#f6e3b4", "Z": "#cfe5f5"}
_BOTH = "#e3e8de"  # the colour of any other face, such as one with both an X and a Z check
_SLATE = "#4a5566"
# With more sites than this, shapes are drawn as pixels, since an SVG element for each would make the page large.
_MOST_SHAPES = 5000
# Points are numbered only if their neighbours are this many typographic points away, so that the numbers do not touch.
_LEAST_ROOM_FOR_A_NUMBER = 17

# A graph with more nodes cannot be read, so only a part is drawn. One with more edges takes too long even to build.
_MOST_NODES = 70
_MOST_EDGES = 3_000_000


# Where a model's errors happen.


class Site(NamedTuple):
    """One kind of noise at some points of a geometry, given by their positions, in whatever round it acts."""

    kind: str
    points: tuple[int, ...]


class Face(NamedTuple):
    """A check of a code as a polygon: the Pauli letters of the checks on those qubits, and the polygon's corners."""

    letters: str
    corners: Places


@dataclass(frozen=True)
class Geometry:
    """A model's layout in the plane.

    Attributes:
        caption: A sentence that says what the points are.
        points: The places of the qubits, checks or detectors, with shape (points, 2).
        labels: The names to write at the first of the points.
        sites: The distinct sites of the model's errors.
        of_errors: For each error, the position of its site, or -1 if it has none.
        faces: The checks of a code, as polygons.
        period: The width and height of a torus, whose opposite edges are joined.
        coordinates: The points as the circuit gives them, if they had to be moved to be drawn.
    """

    caption: str
    points: Places
    labels: Sequence[str]
    sites: list[Site]
    of_errors: gf2.Ints
    faces: Sequence[Face] = field(default_factory=list)
    period: tuple[int, int] | None = None
    coordinates: Places | None = None

    @cached_property
    def spacing(self) -> float:
        """The median distance from a point to its nearest neighbour."""
        points = np.unique(self.points[: len(self.labels) or None], axis=0)
        return float(np.median(KDTree(points).query(points, k=2)[0][:, 1])) if len(points) > 1 else 1.0

    def places(self, site: Site) -> Places:
        """Give the places of a site's points. On a torus they are kept together, even across an edge."""
        places = self.points[list(site.points)]
        return nearest_images(places, places[0], self.period)

    def sites_of_parameters(self, model: NoiseModel) -> list[list[int]]:
        """List, for each of the model's parameters, the positions of the sites at which its errors happen."""
        found: list[list[int]] = [[] for _ in model.parameters]
        count = len(self.sites)
        for key in np.unique((model.error_parameter * count + self.of_errors)[self.of_errors >= 0]).tolist():
            found[key // count].append(key % count)
        return found


def nearest_images(places: Places, centre: Places, period: tuple[int, int] | None) -> Places:
    """Give the copies of `places` on a torus that are nearest to `centre`. Without a `period`, give `places`."""
    return places if period is None else places - np.round((places - centre) / period) * period


def geometry_of(model: NoiseModel) -> Geometry | None:
    """Lay out a model in the plane, or give None if it has no natural layout or is too large."""
    if model.num_errors > _MOST_ERRORS:
        return None
    if model.code is not None:
        return _of_code(model, model.code)
    if model.kind == "gates":
        geometry = _of_gates(model)
    else:
        source = model.circuit or model.dem
        geometry = _of_detectors(model, source.get_detector_coordinates()) if source else None
    return geometry and drawable(geometry)


def drawable(geometry: Geometry) -> Geometry:
    """Give the geometry itself if it can be drawn to scale, or else with each coordinate replaced by its rank."""
    points = geometry.points
    if (np.abs(points) <= _LARGEST_COORDINATE).all() and geometry.spacing >= 1 / _LARGEST_COORDINATE:
        room = _MOST_SPACINGS_FOR_A_POINT * len(points) * geometry.spacing
        if np.ptp(points, axis=0).max() <= room:
            return geometry
    ranks = np.column_stack([np.unique(axis, return_inverse=True)[1] for axis in points.T]).astype(float)
    return replace(geometry, caption=geometry.caption + _NOT_TO_SCALE, points=ranks, coordinates=points)


def _numbered(sites: Iterator[Site]) -> tuple[list[Site], gf2.Ints]:
    """List the distinct sites, and give the position among them of each one given. A site without points gets -1."""
    numbers: dict[Site, int] = {}
    of_each = [numbers.setdefault(site, len(numbers)) if site.points else -1 for site in sites]
    return list(numbers), np.array(of_each, np.int64)


def _of_code(model: NoiseModel, code: StabilizerCode) -> Geometry | None:
    """Lay out a code on its lattice. The points are the qubits, and then the centres of the checks."""
    lattice, n = (code.base or code).lattice, code.num_qubits
    if lattice is None or model.paulis is None:
        return None
    qubits = lattice.qubits
    for _ in range(code.levels - 1):
        qubits = (1.6 * np.ptp(qubits) * lattice.qubits[:, None] + qubits).reshape(-1, 2)
    checks = [letters_of(columns, n) for columns in gf2.supports(code.check_matrix)]
    centres = lattice.checks
    if centres is None or code.base is not None:
        centres = np.array([qubits[list(check)].mean(axis=0) for check in checks])
    innermost = len(checks) if code.base is None else code.base.num_checks * n // code.base.num_qubits
    faces: dict[tuple[int, ...], Face] = {}
    for check, centre in zip(checks[: innermost if lattice.has_faces else 0], centres, strict=False):
        corners = nearest_images(qubits[list(check)], centre, lattice.period)
        known = faces[tuple(check)].letters if tuple(check) in faces else ""
        faces[tuple(check)] = Face("".join(sorted({*known, *check.values()})), _outline(corners, centre))

    def sites(paulis: gf2.Bits) -> Iterator[Site]:
        for columns, misread in zip(gf2.supports(paulis), gf2.supports(model.readout_flips), strict=True):
            letters = letters_of(columns, n)
            if len(letters) == 1:
                yield Site("depolarizing" if model.kind == "depolarizing" else "".join(letters.values()), (*letters,))
            elif letters:
                yield Site("on several qubits", (*letters,))
            else:
                yield Site("misread check", tuple(sorted({n + detector % code.num_checks for detector in misread})))

    caption = "The qubits on the code's lattice" + (", whose opposite edges are joined." if lattice.period else ".")
    points, labels = np.vstack([qubits, centres]), [str(qubit) for qubit in range(n)]
    return Geometry(caption, points, labels, *_numbered(sites(model.paulis)), [*faces.values()], lattice.period)


def _outline(corners: Places, centre: Places) -> Places:
    """Order a check's qubits into a polygon. Two qubits whose check lies beside them get half a disc."""
    middle = corners.mean(axis=0)
    if len(corners) == 2 and not np.allclose(middle, centre):
        angles = np.linspace(0, np.pi, 13)[:, None]
        return np.array(middle + np.cos(angles) * (corners[0] - middle) + np.sin(angles) * (centre - middle))
    return corners[np.argsort(np.arctan2(*(corners - centre).T))]


def _qubits_on_the_chip(model: NoiseModel) -> tuple[list[tuple[int, ...]], dict[int, list[float]]]:
    """Give the qubits of each noise location in all experiments, and the coordinates of each qubit.

    If rates are tied by `coords`, the experiments may number their qubits differently. A place then keeps the first
    number that it had.
    """
    qubits: list[tuple[int, ...]] = []
    known: dict[int, list[float]] = {}
    number_at: dict[tuple[float, ...], int] = {}
    for experiment in model.experiments:
        own = experiment.model
        assert own.circuit is not None
        numbers = {}
        for qubit, place in own.circuit.get_final_qubit_coordinates().items():
            if "coords" in model.history.keys:
                numbers[qubit] = number_at.setdefault(tuple(place), max(known) + 1 if qubit in known else qubit)
            known.setdefault(numbers.get(qubit, qubit), place)
        qubits += [tuple(sorted(numbers.get(q, q) for q in location.qubits)) for location in own.locations]
    return qubits, known


def _of_gates(model: NoiseModel) -> Geometry | None:
    """Lay out gate noise at the circuit's qubits, by their coordinates or else by the gates that join them."""
    kinds = [placed.part.kind for placed in device_parts(model)]
    if "several" in kinds_of_parameters(model, kinds):  # Some rate is tied across kinds of parts.
        kinds = [location.gate for location in model.locations]
    located, known = _qubits_on_the_chip(model)
    sites, of_locations = _numbered(map(Site, kinds, located))
    qubits = sorted({qubit for site in sites for qubit in site.points})
    caption = "The qubits at the circuit's coordinates."
    places = {qubit: _in_the_plane(known[qubit]) for qubit in qubits if known.get(qubit)}
    if len(set(places.values())) < len(qubits):
        places, caption = _arranged(qubits, sites), "The qubits have no coordinates, so they are placed by their gates."
    if not places:
        return None
    point_of = {qubit: point for point, qubit in enumerate(qubits)}
    return Geometry(
        caption,
        np.array([places[qubit] for qubit in qubits]),
        [str(qubit) for qubit in qubits],
        [Site(kind, tuple(point_of[qubit] for qubit in points)) for kind, points in sites],
        np.repeat(of_locations, [len(location.paulis) for location in model.locations]),
    )


def _arranged(qubits: list[int], sites: list[Site]) -> dict[int, tuple[float, float]]:
    """Place qubits by the Kamada-Kawai layout of their two-qubit gates, turned so that the longest axis is level.

    The dictionary is empty if the qubits are too many, or not all connected.
    """
    graph = nx.Graph(site.points for site in sites if len(site.points) == 2)
    if not 0 < len(graph) == len(qubits) <= _MOST_QUBITS_TO_ARRANGE or not nx.is_connected(graph):
        return {}
    places = np.array(list(nx.kamada_kawai_layout(graph).values()))
    upright = places @ np.linalg.svd(places - places.mean(axis=0))[2].T
    return dict(zip(graph, map(tuple, upright.tolist()), strict=True))


def _of_detectors(model: NoiseModel, coordinates: Mapping[int, list[float]]) -> Geometry | None:
    """Lay out errors at the detectors that they flip. Detectors that differ only in time share one point."""
    if not coordinates or not all(coordinates.values()):
        return None
    numbers: defaultdict[tuple[float, float], int] = defaultdict(lambda: len(numbers))
    point_of = [numbers[_in_the_plane(coordinates[detector])] for detector in range(model.num_detectors)]

    def site(syndrome: list[int]) -> Site:
        points = tuple(sorted({point_of[detector] for detector in syndrome}))
        if len(syndrome) > 2:
            return Site("on more detectors", points)
        if len(syndrome) == 1:
            return Site("on one detector", points)
        return Site("between rounds" if len(points) == 1 else "between two places", points)

    sites, of_errors = _numbered(map(site, gf2.supports(model.detectors)))
    qubits = model.circuit.get_final_qubit_coordinates() if model.circuit else {}
    qubit_at = {_in_the_plane(place): str(qubit) for qubit, place in qubits.items() if place}
    first_at = {point: f"D{detector}" for detector, point in reversed(list(enumerate(point_of)))}
    labels = [qubit_at.get(place, first_at[point]) for place, point in numbers.items()]
    named = "the qubit that is there" if qubit_at.keys() & numbers.keys() else "its first detector"
    caption = f"The detectors at their first two coordinates, each place named after {named}."
    return Geometry(caption, np.array(list(numbers)), labels, sites, of_errors) if sites else None


def _in_the_plane(coordinates: list[float]) -> tuple[float, float]:
    """Take the first two coordinates, with 0 for a missing second one."""
    return coordinates[0], coordinates[1] if len(coordinates) > 1 else 0.0


# Axes that show a geometry, for others to mark.


class Canvas:
    """A geometry at the size at which it is drawn.

    Attributes:
        geometry: What is drawn.
        width, height: The size of the drawing, in inches.
        room: The distance between neighbours in typographic points, which sets the size of marks and letters.
        is_dense: Whether there are so many sites that shapes should be drawn as pixels.
    """

    def __init__(self, geometry: Geometry, room: float, inches: float = 10) -> None:
        """Scale the geometry to the given `room`, or to less if it would then be wider or higher than `inches`."""
        self.geometry = geometry
        everything = np.vstack([geometry.points, *(face.corners for face in geometry.faces)])
        self._low, self._high = everything.min(0) - 0.6 * geometry.spacing, everything.max(0) + 0.6 * geometry.spacing
        extent = self._high - self._low
        scale = min(inches / extent.max(), room / 72 / geometry.spacing)
        self.width, self.height = (scale * extent).tolist()
        self.room = 72 * scale * geometry.spacing
        self.is_dense = len(geometry.sites) > _MOST_SHAPES

    def draw_on(self, axes: Any) -> list[Patch]:
        """Draw the faces, links and points, with the points' numbers above all else. Return the legend's entries."""
        geometry, style = self.geometry, {"rasterized": self.is_dense}
        axes.set(xlim=(self._low[0], self._high[0]), ylim=(self._high[1], self._low[1]), aspect="equal")
        axes.set_axis_off()
        for face_letters in sorted({face.letters for face in geometry.faces}):
            colour = _FACE_COLOURS.get(face_letters, _BOTH)
            shapes = [face.corners for face in geometry.faces if face.letters == face_letters]
            wide, thin = ([shape for shape in shapes if (len(shape) == 2) == is_thin] for is_thin in (False, True))
            axes.add_collection(
                PolyCollection(wide, fc=colour, ec=GREY, lw=self.room / 150, alpha=0.7, zorder=0, **style)
            )
            axes.add_collection(
                LineCollection(thin, color=colour, lw=self.room / 4, capstyle="round", zorder=0.5, **style)
            )
        if not geometry.faces:
            links = {site.points: geometry.places(site) for site in geometry.sites if len(site.points) == 2}
            if len(links) < 8 * len(geometry.points):
                axes.add_collection(LineCollection([*links.values()], color="#d5dae1", lw=1, zorder=0.5, **style))
        points = geometry.points[: len(geometry.labels) or None]
        if geometry.labels and self.room >= _LEAST_ROOM_FOR_A_NUMBER:
            size = float(np.clip(self.room / 5.5, 5.5, 8.5))
            write_in_boxes(axes, points, geometry.labels, size, letters="white", fc=_SLATE, lw=0, zorder=9)
        else:
            axes.scatter(*points.T, s=min(self.room / 10, 4) ** 2, color=GREY, lw=0, zorder=1, **style)
        return [
            Patch(fc=_FACE_COLOURS.get(letters, _BOTH), ec=GREY, label=f"{' and '.join(letters)} check")
            for letters in sorted({face.letters for face in geometry.faces})
        ]


# The graph of rates and the checks that their errors flip.


def graph_section(model: NoiseModel, marked: Collection[str]) -> Part:
    """Draw the graph that joins each rate to the checks that its errors flip, with the `marked` rates in orange.

    Of a large model, only the part nearest to the first marked rate is drawn.
    """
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
    """Grow a small subgraph from the first seed, by the rates that bring in the fewest new checks, seeds first."""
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
