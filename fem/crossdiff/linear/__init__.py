"""Linear solvers and preconditioners for shift M - ∂F/∂u."""
