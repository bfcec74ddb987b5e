"""The signals that can be received: what their frames look like, and what they carry."""
