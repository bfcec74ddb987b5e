"""The one receiver, which commands, blocks, `decode` and studies all use."""
