"""Builders that turn codes, detector error models and circuits into noise models."""
