"""The compiled per-fix and per-range loops. Live runs, files and replay all use these same ones.

Kernels allocate nothing and do not use BLAS, so a result never depends on the size of its batch.
"""
