"""Exact belief propagation on the tree of a concatenated code."""

from qecid.estimator.inference.tree.engine import Tree, is_tree

__all__ = ["Tree", "is_tree"]
