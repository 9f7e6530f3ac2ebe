"""The parts of self-contained HTML pages. This imports matplotlib, so it is imported only when a page is wanted."""

from qecid.identify.pages.canvas import Canvas
from qecid.identify.pages.confusion import confusion_section
from qecid.identify.pages.drawing import BLUE, GREY, INK, ORANGE, label, write_in_boxes
from qecid.identify.pages.geometry import Geometry, Places, Site, drawable, geometry_of
from qecid.identify.pages.graph import graph_section
from qecid.identify.pages.intervals import Bar, bar_plot
from qecid.identify.pages.page import Page, Part, facts, input_lines, paragraph, section, table

__all__ = [
    "BLUE",
    "GREY",
    "INK",
    "ORANGE",
    "Bar",
    "Canvas",
    "Geometry",
    "Page",
    "Part",
    "Places",
    "Site",
    "bar_plot",
    "confusion_section",
    "drawable",
    "facts",
    "geometry_of",
    "graph_section",
    "input_lines",
    "label",
    "paragraph",
    "section",
    "table",
    "write_in_boxes",
]
