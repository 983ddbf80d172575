"""The files that stand beside a book: the hospital, its patients' wishes, and booking policies."""
