"""A regularised primal-dual predictor-corrector method for convex problems."""
