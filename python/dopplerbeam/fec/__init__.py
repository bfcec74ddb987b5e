"""Forward error correction, and the soft bits that it takes."""
