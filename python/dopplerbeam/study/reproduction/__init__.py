"""The figures, claims and tables of the paper, measured again."""
