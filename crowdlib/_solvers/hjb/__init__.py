"""The Hamilton–Jacobi–Bellman equation: one cell's update, and the methods that solve a floor."""
