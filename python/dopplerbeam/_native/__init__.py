"""The compiled kernels: one module for each folder of lib/."""
