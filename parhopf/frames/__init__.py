"""Waves as they look from outside their moving frame."""
