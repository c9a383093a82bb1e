"""Steady states: spectra, normal forms, branch switching and curves."""
