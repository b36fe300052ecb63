"""The problem, the options, the result and the optimality checks. All data here is on the host."""
