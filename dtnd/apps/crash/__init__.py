"""Crash alerts: from a vehicle's sensors to the nearest rescuers."""
