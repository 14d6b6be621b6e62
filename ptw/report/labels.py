"""Labels beside the points of a scatter plot, clear of the points and of each other."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from ptw.arrays import Floats

#: Pixels: points this close look like one, and this close are a crowd.
_SAME, _CROWD = 7, 30
#: Directions in sixteenths of a turn, upright ones first: points tend to lie in rows.
_TURNS = (4, 12, 3, 13, 5, 11, 2, 14, 6, 10, 1, 15, 7, 9, 0, 8)


def label_points(axes: Axes, places: Floats, labels: Sequence[str]) -> None:
    """`places` is (points, 2, 2): each point, and the reach of its error bars."""
    pixels = axes.transData.transform(places[:, 0])
    bars = axes.transData.transform(places.sum(axis=1)) - pixels
    lines = [
        np.linspace(point - bar * way, point + bar * way, 20)
        for point, bar in zip(pixels, bars, strict=True)
        for way in np.eye(2)
    ]
    groups = _coinciding(pixels)
    points = np.array([pixels[group].mean(axis=0) for group in groups])
    boxes = [
        Bbox([pixels[group].min(axis=0) - 5, pixels[group].max(axis=0) + 5]) for group in groups
    ]
    crowding = (np.abs(points[:, None] - points).max(axis=2) < _CROWD).sum(axis=1)
    frame, to_data = axes.get_window_extent(), axes.transData.inverted()
    for index in np.argsort(-crowding, kind="stable"):
        words = "\n".join(labels[member] for member in groups[index])
        text = axes.text(0, 0, words, size=7, ha="center", va="center")
        half, point = np.array(text.get_window_extent().size) / 2 + (4, 2), points[index]
        others = boxes[:index] + boxes[index + 1 :]
        nearest = 7 if crowding[index] == 1 else 21  # in a crowd, the line must show
        centre, end = _free_spot(point, half, nearest, frame, others, np.vstack(lines))
        text.set_position(tuple(to_data.transform(centre)))
        boxes.append(Bbox([centre - half, centre + half]))
        lines.append(np.linspace(point, end, 20))
        ends = to_data.transform([point, end]).T
        axes.plot(*ends, color="#888888", linewidth=0.5, zorder=1, scalex=False, scaley=False)


def _coinciding(pixels: Floats) -> list[list[int]]:
    """Groups of points, each from left to right."""
    groups: list[list[int]] = []
    for index in np.argsort(pixels[:, 0], kind="stable").tolist():
        near = [group for group in groups if math.dist(pixels[group[0]], pixels[index]) < _SAME]
        if near:
            near[0].append(index)
        else:
            groups.append([index])
    return groups


def _free_spot(
    point: Floats, half: Floats, nearest: int, frame: Bbox, boxes: list[Bbox], lines: Floats
) -> tuple[Floats, Floats]:
    """The label's centre and its line's end: the nearest place with the fewest clashes."""
    corners = np.array([box.get_points() for box in boxes]).reshape(-1, 2, 1, 2)
    best = (math.inf, point, point)
    for reach, turn in itertools.product(range(nearest, 150, 7), _TURNS):
        way = np.array([math.cos(turn * math.pi / 8), math.sin(turn * math.pi / 8)])
        end = point + reach * way
        centre = end + half * np.clip(3 * way, -1, 1)
        box, line = Bbox([centre - half, centre + half]), np.linspace(point, end, 20)
        inside = np.all((line > corners[:, 0]) & (line < corners[:, 1]), axis=2)
        crossed = np.any(inside, axis=1)
        clashes = (
            5 * box.count_overlaps(boxes) + 3 * crossed.sum() + (box.count_contains(lines) > 0)
        )
        clashes += 20 * (frame.count_contains(box.get_points()) < 2)
        if clashes < best[0]:
            best = (clashes, centre, end)
        if not clashes:
            break
    return best[1:]
