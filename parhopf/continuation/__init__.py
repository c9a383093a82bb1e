"""The arclength engine, event location, branches and their points."""
