"""A set of a roster's parties, as an int's bits."""

from itertools import compress, count

_DIGITS_AS_BYTES = bytes.maketrans(b"01", b"\0\1")
_FEW = 8


def parties_in(group: int) -> list[int]:
    """The bits that are set.

    >>> parties_in(0b1101), parties_in(0b1111_1111_0010)
    ([0, 2, 3], [1, 4, 5, 6, 7, 8, 9, 10, 11])
    """
    if group.bit_count() > _FEW:  # a shift for each party would copy the whole int each time
        return list(compress(count(), f"{group:b}".encode()[::-1].translate(_DIGITS_AS_BYTES)))
    parties = []
    while group > 0:
        parties.append((group & -group).bit_length() - 1)
        group &= group - 1
    return parties
