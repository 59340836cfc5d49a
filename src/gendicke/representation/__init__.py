"""Pure mathematics: blocks, multiplicities, ladder and jump coefficients."""
