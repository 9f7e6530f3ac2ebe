"""Self-contained HTML reports, with no scripts and nothing to fetch."""
