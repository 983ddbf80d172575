"""HL7 v2 over MLLP: the record system tells of each change as it happens, and is never asked for its whole book."""
