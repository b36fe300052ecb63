"""Gradient projection on the dual of a strictly convex problem (Gould and Robinson, 2017)."""
