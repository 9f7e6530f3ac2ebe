"""Windowed likelihood: each attenuation is learned from the exact distribution of a few detectors around it."""
