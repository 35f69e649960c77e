"""The `dtn` and `dtnd` commands: parse, call, print."""
