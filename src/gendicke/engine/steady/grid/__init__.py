"""A wide distribution over (j, m), from its values at a few thousand basis states.

With a U(1) symmetry, the populations of Z atoms spread over about √Z values of j and of m. That makes
millions of basis states, but the populations change smoothly from one to the next. So the exact master
equation is imposed only at the *nodes* of a coarse grid, and the neighbours that it asks for are interpolated
between the nodes. The grid is refined until the answer no longer changes. Its size hardly depends on Z.

The coordinates are the distances from the two ends of a ladder: `up` = j - m steps lead to its top, and
`down` = j + m to its bottom. Rates vanish at the ends, so there the nodes close up until none is left out.
"""
