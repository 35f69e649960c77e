"""The durable store: one SQLite file, written in batches and read through a connection of its own."""
