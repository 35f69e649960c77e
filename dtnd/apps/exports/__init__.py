"""Casualties in the formats of other systems: CSV, GeoJSON and FHIR."""
