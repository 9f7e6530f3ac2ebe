"""Exact belief propagation on the tree of a concatenated code."""
