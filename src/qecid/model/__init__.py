"""What can go wrong: codes, circuits, their noise, ties between rates, leakage and experiments."""
