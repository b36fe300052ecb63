"""NVIDIA GPUs: CuPy, cuSPARSE, cuSOLVER, cuDSS and our own kernels."""
