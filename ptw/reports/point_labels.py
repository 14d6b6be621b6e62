"""Labels beside the points of a scatter plot, clear of the points and of each other.

All the geometry here is in pixels.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ptw.arrays import Floats

#: Points this close look like one, and share a label.
_SAME_POINT = 7
#: Points this close form a crowd.
_CROWD = 30
#: No label comes nearer than this to a point.
_POINT_MARGIN = 5
#: Directions, in sixteenths of a turn. Upright ones come first, since points tend to form rows.
_DIRECTIONS = (4, 12, 3, 13, 5, 11, 2, 14, 6, 10, 1, 15, 7, 9, 0, 8)
#: The line from a point to its label is tried in steps of this length, up to the longest.
_LINE_STEP = 7
_LONGEST_LINE = 150


class LabelledPoint(NamedTuple):
    """A point in data coordinates has a label, and error bars that reach so far each way."""

    x: float
    y: float
    label: str
    x_reach: float = 0.0
    y_reach: float = 0.0


def fix_layout(figure: Figure) -> None:
    """Settle the panels' places, which must not move once labels are fitted into them."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")


def label_points(axes: Axes, points: Sequence[LabelledPoint]) -> None:
    """Put a label near each point, with a line that leads to it. Call `fix_layout` first."""
    places = np.nan_to_num([(point.x, point.y) for point in points])
    reaches = np.nan_to_num([(point.x_reach, point.y_reach) for point in points])
    pixels = axes.transData.transform(places)
    bar_lengths = axes.transData.transform(places + reaches) - pixels
    groups = _coinciding(pixels)
    centres = np.array([pixels[group].mean(axis=0) for group in groups])
    crowding = (np.abs(centres[:, None] - centres).max(axis=2) < _CROWD).sum(axis=1)

    # These are the obstacles. Each label adds its own box and line.
    boxes = [_box_around(pixels[group]) for group in groups]
    lines = [
        _dots_along(pixel - length * direction, pixel + length * direction)
        for pixel, length in zip(pixels, bar_lengths, strict=True)
        for direction in np.eye(2)
    ]
    frame = axes.get_window_extent()
    to_data = axes.transData.inverted()
    for index in np.argsort(-crowding, kind="stable"):  # the most crowded choose first
        words = "\n".join(points[member].label for member in groups[index])
        text = axes.text(0, 0, words, size=7, ha="center", va="center")
        half_size = np.array(text.get_window_extent().size) / 2 + (4, 2)
        point = centres[index]
        other_boxes = boxes[:index] + boxes[index + 1 :]
        # In a crowd, the line must be long enough to show which point is meant.
        shortest = _LINE_STEP if crowding[index] == 1 else 3 * _LINE_STEP
        centre, end = _free_spot(point, half_size, shortest, frame, other_boxes, np.vstack(lines))
        text.set_position(tuple(to_data.transform(centre)))
        boxes.append(Bbox([centre - half_size, centre + half_size]))
        lines.append(_dots_along(point, end))
        x, y = to_data.transform([point, end]).T
        axes.plot(x, y, color="#888888", linewidth=0.5, zorder=1, scalex=False, scaley=False)


def _box_around(pixels: Floats) -> Bbox:
    return Bbox([pixels.min(axis=0) - _POINT_MARGIN, pixels.max(axis=0) + _POINT_MARGIN])


def _dots_along(start: Floats, end: Floats) -> Floats:
    """Return points that stand for a line in the search for clashes."""
    return np.linspace(start, end, 20)


def _coinciding(pixels: Floats) -> list[list[int]]:
    """Return the indices of each group of points that look like one, from left to right."""
    groups: list[list[int]] = []
    for index in np.argsort(pixels[:, 0], kind="stable").tolist():
        for group in groups:
            if math.dist(pixels[group[0]], pixels[index]) < _SAME_POINT:
                group.append(index)
                break
        else:
            groups.append([index])
    return groups


def _free_spot(
    point: Floats, half_size: Floats, shortest: int, frame: Bbox, boxes: list[Bbox], dots: Floats
) -> tuple[Floats, Floats]:
    """Return the label's centre and its line's end, at the nearest spot with the least clash."""
    corners = np.array([box.get_points() for box in boxes]).reshape(-1, 2, 1, 2)
    least_penalty = math.inf
    best = (point, point)
    lengths = range(shortest, _LONGEST_LINE, _LINE_STEP)
    for length, sixteenths in itertools.product(lengths, _DIRECTIONS):
        angle = sixteenths * math.pi / 8
        direction = np.array([math.cos(angle), math.sin(angle)])
        end = point + length * direction
        centre = end + half_size * np.clip(3 * direction, -1, 1)
        label = Bbox([centre - half_size, centre + half_size])
        penalty = 5 * label.count_overlaps(boxes) + 3 * _boxes_crossed(point, end, corners)
        if label.count_contains(dots) > 0:
            penalty += 1
        if frame.count_contains(label.get_points()) < 2:  # a corner is outside the panel
            penalty += 20
        if penalty < least_penalty:
            least_penalty = penalty
            best = (centre, end)
        if penalty == 0:
            break
    return best


def _boxes_crossed(start: Floats, end: Floats, corners: Floats) -> int:
    """Count the boxes that a line crosses. `corners` is (boxes, lower and upper, 1, x and y)."""
    dots = _dots_along(start, end)
    inside = np.all((dots > corners[:, 0]) & (dots < corners[:, 1]), axis=2)
    return int(inside.any(axis=1).sum())
