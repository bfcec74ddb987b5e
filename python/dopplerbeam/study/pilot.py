"""The paper's way to draw a pilot."""

import numpy as np

from ..dsp.paper.scope import require_papers_frame
from ..model.link import Link


def with_random_pilot(link: Link, rng: np.random.Generator) -> Link:
    """`link` with its pilot's cells drawn from its constellation, as in the paper's simulations."""
    require_papers_frame(link, "pilot = random")
    grid = link.grid.copy()
    grid[0] = np.where(grid[0] == 0, 0, rng.choice(link.constellation.points, link.subcarriers))
    return link.replace(grid=grid)
