"""FHIR R4 resources as the rows of a book, and back."""
