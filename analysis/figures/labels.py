"""Names beside their points, where they cover nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from analysis.figures.style import BLACK, SMALL
from analysis.pareto import Point
from trainables.data.table import Array

# From a point to its name, in the order of preference.
_DIRECTIONS = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (0.7, 0.7), (0.7, -0.7), (-0.7, 0.7), (-0.7, -0.7)])
_BESIDE = 5  # points; a name that is farther off gets a thin line to its mark
_DISTANCES = (_BESIDE, 13, 22, 34)
_OUTWARDS = np.array([-1, -1, 1, 1])  # for a box's left, bottom, right and top


@dataclass(frozen=True)
class Label:
    text: str
    point: Point
    colour: str = BLACK
    is_bold: bool = False
    is_optional: bool = False  # it is left out, unless there is room right beside a mark that stands alone


def place_labels(axes: Axes, labels: Sequence[Label]) -> None:
    """After the layout is fixed. Earlier labels get the better places, and one with no room is left out."""
    per_point = axes.figure.dpi / 72
    marks, lines = _obstacles(axes, per_point)
    taken = np.vstack([marks, lines])
    names = np.zeros((0, 4))
    axes.set_autoscale_on(False)  # or a leading line would move what is placed
    frame = axes.bbox.extents
    for label in labels:
        centre = axes.transData.transform(label.point)
        is_here = _overlaps(_around(centre[None], per_point), marks)[0]
        if label.is_optional and is_here.sum() > 1:
            continue
        text = axes.annotate(label.text, label.point, (0, 0), textcoords="offset points", ha="center", va="center")
        text.set(color=label.colour, fontsize=SMALL + label.is_bold, weight="bold" if label.is_bold else "normal")
        half = np.array(text.get_window_extent().size) / 2
        for distance in _DISTANCES[: 1 if label.is_optional else None]:
            tips = centre + _DIRECTIONS * (distance + 2 * label.is_bold) * per_point
            centres = tips + np.sign(_DIRECTIONS) * half
            boxes = np.hstack([centres - half, centres + half])
            is_inside = (boxes[:, :2] >= frame[:2]).all(1) & (boxes[:, 2:] <= frame[2:]).all(1)
            is_free = is_inside & ~_overlaps(boxes, taken).any(1)
            if distance == _BESIDE and not label.is_bold:  # with no line to its mark, it must be near no other
                is_free &= ~_overlaps(boxes + _OUTWARDS * _BESIDE * per_point, marks[~is_here]).any(1)
            leaders = np.linspace(centre, tips, 12, axis=1)  # none may cross another name
            is_free &= np.array([not _overlaps(_around(leader, per_point), names).any() for leader in leaders])
            if is_free.any():
                best = is_free.argmax()
                text.xyann = tuple((centres[best] - centre) / per_point)
                names = np.vstack([names, boxes[best]])
                taken = np.vstack([taken, boxes[best] + _OUTWARDS * per_point])
                if distance > _BESIDE:
                    leader = axes.transData.inverted().transform(leaders[best])
                    axes.plot(*leader.T, color="0.4", linewidth=0.4, zorder=2)
                    taken = np.vstack([taken, _around(leaders[best], per_point / 2)])
                break
        else:
            text.remove()


def _obstacles(axes: Axes, per_point: float) -> tuple[Array, Array]:
    """Boxes in pixels: one around each mark, and many along each line."""
    marks, lines = [np.zeros((0, 4))], [np.zeros((0, 4))]
    for line in axes.lines:
        corners = line.get_transform().transform(line.get_xydata())
        if line.get_marker() != "None":
            marks.append(_around(corners, min(line.get_markersize() / 2, 4.5) * per_point))
        if line.get_linestyle() != "None" and len(corners) > 1:
            along = np.linspace(corners[:-1], corners[1:], max(240 // len(corners), 4)).reshape(-1, 2)
            lines.append(_around(along, 0.6 * per_point))
    return np.vstack(marks), np.vstack(lines)


def _around(centres: Array, radius: float) -> Array:
    return np.hstack([centres - radius, centres + radius])


def _overlaps(boxes: Array, others: Array) -> Array:
    """Boxes × others."""
    overlap: Array = (boxes[:, None, :2] < others[:, 2:]) & (boxes[:, None, 2:] > others[:, :2])
    return overlap[..., 0] & overlap[..., 1]
