"""A restarted Halpern method, which needs only products with H and A."""
