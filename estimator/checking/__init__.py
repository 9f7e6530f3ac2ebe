"""Whether a fitted model explains its shots, and if not, why."""
