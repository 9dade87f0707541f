"""Take a kernel's scratch from its `room`, whose first word counts the words that are taken.

Scratch starts on a cache line, and holds zeros. Where the room has run out it is empty, but is still
counted, so a kernel takes all that it needs and then asks `is_short` once.
"""

from .language import *

_WORDS_A_LINE = 8


@inline
def open_room(room: Indices) -> None:
    room[0] = _WORDS_A_LINE


@inline
def is_short(room: Indices) -> bool:
    return room[0] > len(room)


@helper
def take_indices(room: Indices, length: int) -> Indices:
    start = room[0]
    room[0] = start + length
    if is_short(room):
        return room[:0]
    words = room[start : start + length]
    for i in range(length):
        words[i] = 0
    return words


@helper
def _take_bytes(room: Indices, size: int) -> Indices:
    """With a line to spare, for the alignment."""
    words = take_indices(room, size // 8 + 1 + _WORDS_A_LINE)
    return room[:_WORDS_A_LINE] if is_short(room) else words


@inline
def take_stack(room: Indices, depth: int, rows: int, columns: int) -> Stack:
    words = _take_bytes(room, depth * rows * columns * (4 if SINGLE else 8))
    return stack_in(words, depth, 0 if is_short(room) else rows, columns)


@inline
def take_matrix(room: Indices, rows: int, columns: int) -> Matrix:
    return take_stack(room, 1, rows, columns)[0]


@inline
def take_vector(room: Indices, length: int) -> Vector:
    return flattened(take_matrix(room, 1, length))


@inline
def take_double_stack(room: Indices, depth: int, rows: int, columns: int) -> DoubleStack:
    words = _take_bytes(room, depth * rows * columns * 8)
    return double_stack_in(words, depth, rows, 0 if is_short(room) else columns)


@inline
def take_double_matrix(room: Indices, rows: int, columns: int) -> DoubleMatrix:
    return take_double_stack(room, 1, rows, columns)[0]


@inline
def take_doubles(room: Indices, length: int) -> Doubles:
    return take_double_matrix(room, 1, length)[0]


@inline
def take_labels(room: Indices, length: int) -> Labels:
    words = _take_bytes(room, length * 4)
    return labels_in(words, 0 if is_short(room) else length)


@inline
def take_block(room: Indices, rows: int, lanes: int) -> Matrix:
    """As `lane_rows` lays one out, with a spare cache line a row."""
    return take_matrix(room, rows, lanes + LINE)
