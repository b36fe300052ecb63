"""A supernodal LDL' factorisation without pivoting, for quasi-definite matrices on the host."""
