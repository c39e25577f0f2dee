"""Private: the battery's physics, its one MILP, and the solver."""
