"""Apps. Each reaches the node through `dtnd.client` alone."""
