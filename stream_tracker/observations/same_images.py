"""Two tracklets that one site took at the same time are two objects."""

from typing import Any

from stream_tracker.compiled import Array, kernel
from stream_tracker.observations import rows as column

Span = tuple[Any, Any, Any]  # the number of the site, and the times of the first and the last image


def spans_overlap(one: Span, other: Span) -> Any:
    """Whether two tracklets are in the same images. It serves numbers, and arrays that broadcast."""
    (site, start, end), (its_site, its_start, its_end) = one, other
    return (site == its_site) & (start <= its_end) & (its_start <= end)


def spans_of(rows: Array) -> Span:
    """Of table rows, along the last axis."""
    return rows[..., column.SITE], rows[..., column.START], rows[..., column.END]


_spans_overlap = kernel(spans_overlap)


@kernel
def share_images(rows: Array, one: int, other: int) -> bool:
    """`spans_overlap` for two rows of a table, inside a kernel."""
    return _spans_overlap(
        (rows[one, column.SITE], rows[one, column.START], rows[one, column.END]),
        (rows[other, column.SITE], rows[other, column.START], rows[other, column.END]),
    )
