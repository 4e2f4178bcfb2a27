"""Several outcomes at once: limits, the frontier, the worst case and price thresholds."""
