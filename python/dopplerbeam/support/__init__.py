"""Small things that every layer needs: errors, checks of values, files and workers."""
