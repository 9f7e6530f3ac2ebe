"""The model in floating point, and the means of computing with it: kernels, threads, clusters and solvers."""
