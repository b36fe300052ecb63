"""A working-set method for the l1 penalty function of a convex or non-convex problem (Gould and Toint, 2002)."""
