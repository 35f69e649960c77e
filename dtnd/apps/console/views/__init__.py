"""Each module here has a `VIEW`, which the console finds by itself."""
