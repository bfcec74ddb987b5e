"""The LTE downlink of Release 8. Clauses are those of 3GPP TS 36.211, 36.212 and 36.213."""
