"""Multigrid for pencils whose unknowns are not all alike: flows, unlike parts, and numbers beside the field."""
