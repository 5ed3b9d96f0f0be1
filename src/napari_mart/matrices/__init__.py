"""Matrix scaling, trip distribution (§5) and balancing (§6)."""
