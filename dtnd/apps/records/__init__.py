"""Emergency records: what the hospitals know of a casualty, fetched by a base over FHIR R4."""
