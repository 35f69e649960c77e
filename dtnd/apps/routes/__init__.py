"""Rescue routes: which team picks up whom, and in which order."""
