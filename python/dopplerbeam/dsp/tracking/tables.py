"""The tables with which the kernel and its reference follow a route; see docs/tracking-equations.md."""

import numpy as np

from .model import Model
from .route import Route
from .schedule import Schedule

RIDGE = 0.02  # of what LMMSE would add: just enough to bridge a symbol's empty cells


class Tables:
    """Axis 0 of the first five counts the route's windows.

    Attributes:
        wiener: (windows, taps, modes) from a mode's measurement to its estimate, equation (5).
        fresh: (windows, taps, modes) the same where no previous estimate is carried.
        damping: (windows, taps, modes) the weight of the previous estimate; for the seed, R of equation (4).
        leverage: (windows, subcarriers) how much of its own noise a cell puts into its channel estimate.
        self_noise: (windows, subcarriers) the mean product of that part of the estimate with the noise
            itself, which pushes a combined cell outwards from its decision.
        weights, grams: (weightings, ...) at 0, the antennas' weights and their gram. The others are for
            the route's predictions.
        ridge: (taps,) regularises the fit of the taps to one symbol, equation (3).
        measurable: the modes that the kernel keeps. On shapes, it leaves out those far below the noise.
    """

    def __init__(self, model: Model, route: Route, schedule: Schedule) -> None:
        geometry, taps, noise, count = model.geometry, model.taps, model.noise, model.format.subcarriers
        self.windows = [geometry.eigenmodes(span) for span in route.windows]
        self.damping = np.array([model.damping(window) for window in self.windows])
        strengths = np.array([window.strengths for window in self.windows])[:, None]
        self.wiener = 1 / (strengths + model.stiffness + self.damping)
        if route.seed:
            self.damping[-1] = model.seed_stiffness(self.windows[-1])
            self.wiener[-1] = 1 / (strengths[-1] + self.damping[-1] / count)
        weakest = model.shapes.negligible * model.stiffness.min() if model.shapes else -np.inf
        self.measurable = slice(-max(1, np.count_nonzero(strengths.max(axis=0) > weakest)), None)
        self.fresh = self.wiener
        if schedule.starts_rough:
            self.fresh = np.array([model.rough_wiener(window) for window in self.windows])
        newest = np.array([window.newest for window in self.windows])[:, None]
        self.leverage = taps.spread((self.wiener * newest**2).sum(axis=2) / newest.sum(axis=2)) / count
        self.self_noise = noise * taps.spread((self.wiener * newest).sum(axis=2)) / count
        predicted = [
            model.prediction_weights(geometry.eigenmodes(span), lead) for span, lead in route.predictions
        ]
        self.weights = np.array([geometry.weights, *predicted])
        self.grams = np.array([geometry.gram, *map(geometry.gram_for, predicted)])
        self.ridge = RIDGE * noise / np.maximum(taps.power, RIDGE * taps.power.max()) + 1e-4
