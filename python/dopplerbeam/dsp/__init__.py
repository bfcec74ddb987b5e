"""The receiver's mathematics: arrays in, arrays out, in batches of frames."""
