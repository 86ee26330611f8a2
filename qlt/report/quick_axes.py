"""Axes that draw in far less time. Matplotlib makes five artists for every tick and measures each label three times.

These stamp one tick at every place, so all ticks of an axis look alike, and there are no minor ones and no offset.
"""

from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis, YAxis
from matplotlib.backend_bases import RendererBase
from matplotlib.transforms import Bbox


class _Stamped(Axis):
    _label_is_placed = False

    def set_clip_path(self, path: Any, transform: Any = None) -> None:
        """Only grid lines are clipped, and Matplotlib would make ticks to tell them."""
        Artist.set_clip_path(self, path, transform)

    def set_label_coords(self, x: float, y: float, transform: Any = None) -> None:
        super().set_label_coords(x, y, transform)
        self._label_is_placed = True

    def draw(self, renderer: RendererBase) -> None:
        if not self.get_visible() or self.get_label_position() in ("top", "right"):
            super().draw(renderer)
            return
        places, (low, high) = self.get_majorticklocs(), sorted(self.get_view_interval())
        slack, boxes = 1e-10 * (high - low), [self.axes.bbox]
        measured = bool(self.label.get_text()) and not self._label_is_placed
        for place, text in zip(places, self.get_major_formatter().format_ticks(list(places)), strict=True):
            if low - slack <= place <= high + slack:
                tick = self.get_major_ticks(1)[0]
                tick.update_position(place)
                tick.label1.set_text(text)
                tick.draw(renderer)
                if measured and tick.label1.get_visible():
                    boxes.append(tick.label1.get_window_extent(renderer))
        if measured:
            self._put_label_beside(Bbox.union(boxes).padded(self.labelpad * self.axes.figure.dpi / 72))
        self.label.draw(renderer)

    def _put_label_beside(self, box: Bbox) -> None:
        if isinstance(self, XAxis):
            self.label.set_y(box.y0)
        else:
            self.label.set_x(box.x0)


class _StampedX(_Stamped, XAxis):
    pass


class _StampedY(_Stamped, YAxis):
    pass


class QuickAxes(Axes):
    def _init_axis(self) -> None:
        """The hook by which Matplotlib's own projections bring their axes."""
        self.xaxis, self.yaxis = _StampedX(self, clear=False), _StampedY(self, clear=False)
        for side, axis in {"left": self.yaxis, "right": self.yaxis, "bottom": self.xaxis, "top": self.xaxis}.items():
            self.spines[side].register_axis(axis)
