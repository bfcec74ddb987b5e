"""The kernels that the stages run on. Tests and benchmarks put `reference` in their place."""

from typing import Any

from ..._native import paper

NATIVE: Any = paper
