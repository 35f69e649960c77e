"""A seeded discrete-event simulator that drives the daemon's own exchange and routers."""
