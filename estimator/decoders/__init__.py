"""From shots to logical flips, and from those to logical error rates."""
