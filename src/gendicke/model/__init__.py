"""Parts, operators, states and time dependence."""
