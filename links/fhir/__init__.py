"""FHIR R4 over REST: the link reads the record system's whole book, and then asks what has changed."""
