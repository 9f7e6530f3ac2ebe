"""Functions of the rates that a user asks about, and the ranges that the syndromes leave them."""

from qecid.identify.questions.expressions import (
    Expression,
    Linear,
    eigenvalue,
    evaluated,
    float_log,
    float_tangent,
    float_value,
    leaves,
    parameters_of,
    tangent,
)
from qecid.identify.questions.extremes import Extreme
from qecid.identify.questions.parsing import Question, parse_questions
from qecid.identify.questions.ranges import Interval, Range, Ranges

__all__ = [
    "Expression",
    "Extreme",
    "Interval",
    "Linear",
    "Question",
    "Range",
    "Ranges",
    "eigenvalue",
    "evaluated",
    "float_log",
    "float_tangent",
    "float_value",
    "leaves",
    "parameters_of",
    "parse_questions",
    "tangent",
]
