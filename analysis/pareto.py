"""Pareto sets of (gap, utility) points: a smaller gap and a higher utility are better."""

from collections.abc import Sequence

Point = tuple[float, float]


def pareto_set(points: Sequence[Point]) -> list[int]:
    """Positions of the points that no other dominates, by rising gap. Equal points all stay."""
    front: list[int] = []
    for index in sorted(range(len(points)), key=lambda at: (points[at][0], -points[at][1])):
        if not front or points[index][1] > points[front[-1]][1] or points[index] == points[front[-1]]:
            front.append(index)
    return front


def hypervolume(points: Sequence[Point], reference: Point) -> float:
    """The area that the points dominate, up to the reference's gap and down to its utility."""
    area, covered = 0.0, reference[1]
    for gap, utility in sorted(points):
        if gap < reference[0] and utility > covered:
            area += (reference[0] - gap) * (utility - covered)
            covered = utility
    return area


def interpolation(front: Sequence[Point], gap: float) -> dict[int, float]:
    """The weights of the front's points that give its utility at `gap`. Beyond an end, that end counts."""
    right = next((index for index, point in enumerate(front) if point[0] >= gap), None)
    if right is None:
        return {len(front) - 1: 1.0}
    if right == 0 or front[right][0] == gap:
        return {right: 1.0}
    share = (gap - front[right - 1][0]) / (front[right][0] - front[right - 1][0])
    return {right - 1: 1 - share, right: share}
