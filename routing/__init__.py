"""Who gets what, in which order, and what is dropped. No decision here does I/O or reads a clock."""
