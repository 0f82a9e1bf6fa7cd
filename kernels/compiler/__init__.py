"""Kernels as machine code: making it with Numba, keeping it on disk, and running it without Numba."""
