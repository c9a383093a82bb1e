"""The Lyapunov exponents of tori, which decide their stability."""
