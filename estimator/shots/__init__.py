"""Shots: reading and simulating them, keeping them, and counting what they show."""
