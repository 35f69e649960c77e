"""Links and discovery: all radio and network I/O."""
