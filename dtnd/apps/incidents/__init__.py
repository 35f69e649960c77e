"""Photo reports: from whoever sees an incident, through the base, to the desks of the services."""
