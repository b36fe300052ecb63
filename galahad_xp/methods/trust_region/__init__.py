"""A primal-dual barrier trust-region method for non-convex problems (Conn, Gould, Orban and Toint, 2000)."""
