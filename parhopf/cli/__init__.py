"""The command `parhopf`. Only the subcommands that need Firedrake import it."""
