"""Forms, parameters and boundary conditions: the only code that assembles."""
