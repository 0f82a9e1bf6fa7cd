"""Splitting blocks of text into records and tokens.

Whole numbers are parsed here. Any other number is copied out as a token, in the layout of an Arrow string array,
for Arrow to parse. A block ends with a line break, so every scan stops inside it.
"""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import inline, kernel, wide
from ..compiler.machine import at
from ..overflow import INT64_MAX

LINE_FEED, RETURN, SPACE, TAB = b"\n\r \t"
PLUS, MINUS, ZERO, HASH, PERCENT, COMMENT, POINT, EXPONENT = b"+-0#%c.e"
LOWER_CASE = 0x20


class Tokens(NamedTuple):
    text: np.ndarray
    offsets: np.ndarray
    owners: np.ndarray  # where each token belongs


@inline
def is_break(byte: int) -> bool:
    return (byte == LINE_FEED) | (byte == RETURN)


@inline
def is_blank(byte: int) -> bool:
    return (byte == SPACE) | (byte == TAB) | (byte == 11) | (byte == 12)


@inline
def skip_blanks(text: np.ndarray, place: int) -> int:
    while is_blank(text[at(place)]):
        place += 1
    return place


@inline
def end_of_line(text: np.ndarray, place: int) -> int:
    while not is_break(text[at(place)]):
        place += 1
    return place


@inline
def next_line(text: np.ndarray, end: int) -> int:
    return end + 1 + (text[at(end)] == RETURN and end + 1 < text.size and text[at(end + 1)] == LINE_FEED)


@inline
def opens_comment(byte: int) -> bool:
    return ((byte | LOWER_CASE) == COMMENT) | (byte == HASH) | (byte == PERCENT)


@inline
def whole_number(text: np.ndarray, place: int) -> tuple[bool, int, int]:
    """Whether the token at `place` is an integer within 63 bits, its value, and where it ends."""
    negative = text[at(place)] == MINUS
    if negative or text[at(place)] == PLUS:
        place += 1
    start, value = place, 0
    digit = wide(text[at(place)]) - ZERO
    while at(digit) < at(10) and (value < INT64_MAX // 10 or (value == INT64_MAX // 10 and digit <= INT64_MAX % 10)):
        value = 10 * value + digit
        place += 1
        digit = wide(text[at(place)]) - ZERO
    ends = is_blank(text[at(place)]) | is_break(text[at(place)])
    return ends and place > start and (value != 0 or not negative), -value if negative else value, place


@inline
def copy_token(text: np.ndarray, place: int, tokens: Tokens, count: int, owner: int) -> int:
    size = tokens.offsets[count]
    while not (is_blank(text[at(place)]) or is_break(text[at(place)])):
        tokens.text[at(size)] = text[at(place)]
        size += 1
        place += 1
    tokens.offsets[count + 1], tokens.owners[count] = size, owner
    return place


@inline
def starts_with_any(text: np.ndarray, place: int, words: np.ndarray) -> bool:
    for word in range(words.shape[0]):
        letter = 0
        while letter < words.shape[1] and (text[at(place + letter)] | LOWER_CASE) == words[word, letter]:
            letter += 1
        if letter == words.shape[1]:
            return True
    return False


@kernel
def count_lines(text: np.ndarray) -> int:
    count = wide(is_break(text[0]))
    for place in range(1, text.size):
        count += (text[at(place)] == RETURN) | ((text[at(place)] == LINE_FEED) & (text[at(place - 1)] != RETURN))
    return count


@kernel
def scan_records(
    text: np.ndarray, layout: np.ndarray, hints: np.ndarray, table: np.ndarray, others: np.ndarray, tokens: Tokens
) -> tuple[int, int, int, int]:
    """Sort a block's lines into node records, edge records and others, leaving out blank lines and comments.

    `layout[kind]` is the tag and the number of costs for nodes (kind 0, with one id) and edges (kind 1, two ids).
    A record is a column of `table[kind]`: its line, its ids and its costs. `others` gets the line, start and end of
    each line that is no record, and of comments whose first word starts as one of `hints` does.
    Returns the counts of node records, edge records, other lines and tokens.
    """
    nodes = edges = strangers = count = place = line = 0
    while place < text.size:
        start = place = skip_blanks(text, place)
        tag = text[at(place)] | LOWER_CASE
        kind = wide(tag == layout[1, 0])
        is_record = tag == layout[kind, 0] and is_blank(text[at(place + 1)])
        if is_record:
            row, count_before = edges if kind else nodes, count
            place += 1
            for field in range(1, kind + 2 + layout[kind, 1]):
                token = skip_blanks(text, place)
                is_whole, value, place = whole_number(text, token)
                if not is_whole:
                    if field <= kind + 1 or is_break(text[at(token)]):
                        is_record = False
                        break
                    owner = (kind * table.shape[1] + field) * table.shape[2] + row
                    value = 0
                    place = copy_token(text, token, tokens, count, owner)
                    count += 1
                table[at(kind), at(field), at(row)] = value
            place = skip_blanks(text, place)
            is_record = is_record and is_break(text[at(place)])
            if is_record:
                table[at(kind), 0, at(row)] = line
                nodes, edges = nodes + 1 - kind, edges + kind
            else:
                count = count_before
        if not is_record:
            place = end_of_line(text, place)
            ignored = opens_comment(text[at(start)]) and not starts_with_any(text, skip_blanks(text, start + 1), hints)
            if place > start and not ignored:
                others[strangers, 0], others[strangers, 1], others[strangers, 2] = line, start, place
                strangers += 1
        place = next_line(text, place)
        line += 1
    return nodes, edges, strangers, count


@kernel
def scan_tokens(text: np.ndarray, tokens: Tokens) -> int:
    """Copy out every token that is not on a comment line; its owner is its line. Returns their count."""
    count = place = line = 0
    while place < text.size:
        place = skip_blanks(text, place)
        if opens_comment(text[at(place)]):
            place = end_of_line(text, place)
        while not is_break(text[at(place)]):
            place = skip_blanks(text, copy_token(text, place, tokens, count, line))
            count += 1
        place = next_line(text, place)
        line += 1
    return count


@kernel
def count_digits(tokens: Tokens, count: int) -> tuple[int, int, int, int]:
    """The fields of `text.Digits`."""
    significant = max_decimals = numbers = 0
    min_decimals = INT64_MAX
    for token in range(count):
        digits = 0
        decimals = 0
        point = False
        for place in range(tokens.offsets[token], tokens.offsets[token + 1]):
            byte = tokens.text[at(place)]
            if (byte | LOWER_CASE) == EXPONENT:
                decimals = 0
                break
            is_digit = ZERO <= byte <= ZERO + 9
            digits, decimals = digits + (is_digit and (digits > 0 or byte != ZERO)), decimals + (is_digit and point)
            point |= byte == POINT
        if point:
            significant = max(significant, digits)
            max_decimals = max(max_decimals, decimals)
            numbers += 1
            min_decimals = min(min_decimals, decimals)
    return significant, min_decimals, max_decimals, numbers
