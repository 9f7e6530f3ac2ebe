"""The two exact routes to the null space of the Jacobian, and what they stand on."""
