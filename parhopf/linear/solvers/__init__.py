"""Linear solvers on NumPy arrays, for one field or for several at once."""
