"""One module for each subcommand, with a docstring, `add_arguments` and `run`."""
