"""Terms, sectors, kernels, sparse assembly, integrators and linear solves."""
