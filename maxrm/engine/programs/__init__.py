"""The leaf values' convex programs in Python, with CLARABEL and the paper's two solvers."""
