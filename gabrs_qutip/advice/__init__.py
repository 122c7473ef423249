"""What to build: flaws, the budget, rankings and the design of the cycle."""
