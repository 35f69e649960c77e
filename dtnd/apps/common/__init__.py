"""What several apps need: positions, tables, payloads, files, and subscriptions that outlast the daemon."""
