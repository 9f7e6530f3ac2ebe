"""Leakage on the chip."""

import numpy as np

from qecid.estimator.outcomes import FittedLeakage, Predicted, Rate, with_interval
from qecid.estimator.pages.device import Mark, device_map
from qecid.estimator.pages.ranking import gain_text
from qecid.identify.pages import Geometry, Part, Site, drawable, section, table


def leakage_section(leakage: FittedLeakage | None, budget: Predicted | None) -> Part:
    if leakage is None:
        return ""
    qubits = sorted(leakage.qubits, key=lambda one: -one.leak.estimate)
    places = [(*one.coords, 0.0, 0.0)[:2] for one in qubits]
    has_places = len(set(places)) == len(places) and all(one.coords for one in qubits)
    points = np.array(places if has_places else [(one.qubit, 0.0) for one in qubits], float)
    geometry = drawable(Geometry("", points, [str(one.qubit) for one in qubits], [], np.zeros(0, np.int64)))
    marks = {
        Site(kind, (point,)): Mark(100 * rate.estimate if rate.identifiable else None)
        for point, one in enumerate(qubits)
        for kind, rate in (("leaks a round", one.leak), ("share of the time leaked", one.leaked))
    }
    caption = (
        "A leaked qubit has left its two levels, and spoils its checks until it seeps back. `leak` is how often that "
        "starts in a round, and `seep` the chance that it ends. The map is in percent; the table has 95% intervals."
    ) + geometry.caption
    rows = [
        (one.name, *map(_with_interval, (one.leak, one.seep, one.leaked)), gain_text(budget, [one.leak.name]))
        for one in qubits
    ]
    return section(
        "Leakage", caption, *device_map(geometry, marks, "%"), table(["qubit", "leak", "seep", "leaked", "gain"], rows)
    )


def _with_interval(rate: Rate) -> str:
    return with_interval(rate.estimate, rate.low, rate.high) if rate.identifiable else "not identifiable"
