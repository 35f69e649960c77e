"""The apps' commands. Each public module here holds the `dtn` subcommand of its own name."""
