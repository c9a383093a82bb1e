"""Pictures of branches. They take and return matplotlib axes, and need no display."""
