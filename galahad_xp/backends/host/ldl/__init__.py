"""A sparse LDL' factorisation without pivoting, for quasi-definite matrices on the host."""
