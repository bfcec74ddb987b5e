"""The Qt widgets of the displays. They poll their blocks, so that only Qt's own thread touches Qt."""

from collections.abc import Callable

import numpy as np
from PyQt5 import Qt  # type: ignore[attr-defined]  # The stubs lack this module.

from ..dsp.angle_doppler import AngleDoppler
from ..support.colours import COLOUR_MAP

_REFRESH_MS = 250
_RANGE_DB = 15.0
_FIT_COLOUR = "#f07a13"


class Readout(Qt.QLabel):
    """Shows what `text` returns."""

    def __init__(self, text: Callable[[], str]) -> None:
        super().__init__(text())
        self.setTextFormat(Qt.Qt.PlainText)
        self.setAlignment(Qt.Qt.AlignCenter)
        self.setStyleSheet("font-size: 12pt")
        self._timer = Qt.QTimer(self, timeout=lambda: self.setText(text()))
        self._timer.start(_REFRESH_MS)


class AngleDopplerView(Qt.QWidget):
    """Shows what `picture` returns, within `reach` subcarrier spacings of its offset."""

    def __init__(self, picture: Callable[[], AngleDoppler | None], title: str, reach: float) -> None:
        super().__init__()
        self._picture, self._title, self._reach = picture, title, reach
        self.setMinimumSize(260, 220)
        self.setSizePolicy(Qt.QSizePolicy.Expanding, Qt.QSizePolicy.Expanding)
        self._timer = Qt.QTimer(self, timeout=self.update)
        self._timer.start(_REFRESH_MS)

    def paintEvent(self, event: Qt.QPaintEvent) -> None:
        painter, metrics = Qt.QPainter(self), self.fontMetrics()
        line, tick = metrics.height(), metrics.horizontalAdvance("−0.000")
        axes = Qt.QRectF(self.rect()).adjusted(1.5 * line + tick, 2 * line, -line, -3 * line)
        painter.fillRect(axes, Qt.QColor(*COLOUR_MAP[0].tolist()))

        def write(text: str, x: float, y: float) -> None:
            painter.drawText(Qt.QRectF(x - 500, y - line, 1000, 2 * line), Qt.Qt.AlignCenter, text)

        write(self._title, axes.center().x(), line)
        write("cos θ (1 is towards +x)", axes.center().x(), axes.bottom() + 2.2 * line)
        for share in np.linspace(-1, 1, 5).tolist():
            place = self._point(axes, share, share * self._reach)
            write(f"{share:g}".replace("-", "−"), place.x(), axes.bottom() + 0.9 * line)
            write(f"{share * self._reach:.3g}".replace("-", "−"), axes.left() - 0.6 * tick, place.y())
        painter.save()
        painter.rotate(-90)
        write("Shift, in subcarriers", -axes.center().y(), 0.7 * line)
        painter.restore()
        if seen := self._picture():
            self._draw(painter, axes, seen)
        painter.end()

    def _draw(self, painter: Qt.QPainter, axes: Qt.QRectF, seen: AngleDoppler) -> None:
        levels = 1 + 10 * np.log10(np.fmax(seen.power.T[::-1], 10 ** (-_RANGE_DB / 10))) / _RANGE_DB
        pixels = COLOUR_MAP[np.rint(np.clip(levels, 0, 1) * (len(COLOUR_MAP) - 1)).astype(int)].tobytes()
        rows, columns = levels.shape
        image = Qt.QImage(pixels, columns, rows, 3 * columns, Qt.QImage.Format_RGB888)
        # The outermost pixels' centres lie at ±1.
        right, top = columns / (columns - 1), rows / (rows - 1)
        painter.setClipRect(axes)
        painter.setRenderHints(Qt.QPainter.SmoothPixmapTransform | Qt.QPainter.Antialiasing)
        painter.drawImage(Qt.QRectF(self._point(axes, -right, top), self._point(axes, right, -top)), image)
        painter.setPen(Qt.QPen(Qt.QColor(_FIT_COLOUR), 2, Qt.Qt.DashLine))
        painter.drawLine(self._point(axes, -1, -seen.doppler), self._point(axes, 1, seen.doppler))

    def _point(self, axes: Qt.QRectF, cosine: float, frequency: float) -> Qt.QPointF:
        return axes.center() + Qt.QPointF(cosine * axes.width(), -frequency / self._reach * axes.height()) / 2
