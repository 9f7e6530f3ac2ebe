"""Results as text, LaTeX, HTML and figures. Nothing here computes a result."""
