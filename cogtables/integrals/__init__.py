"""Direct integration of the densities and distribution functions, for any noise law."""
