"""What follows from a constant generator by linear algebra: steady states, eigenvalues and resolvents."""
