"""The problem, the options, the result and the types of arrays."""
