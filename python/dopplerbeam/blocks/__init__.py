"""GNU Radio blocks: thin wrappers with no mathematics."""
