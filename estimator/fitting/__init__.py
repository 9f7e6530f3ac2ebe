"""From counted shots to rates with intervals."""
