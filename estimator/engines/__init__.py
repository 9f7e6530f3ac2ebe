"""Engines that give a model's likelihood, or decode it exactly."""
