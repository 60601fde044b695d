"""Groups things that are linked to each other."""

from .boxes import Array


def linked(related: Array, most: int) -> list[list[int]]:
    """Return the connected components of `related` (k, k), each cut to at most `most` members."""
    sets, left = [], list(range(len(related)))
    while left:
        members = [left.pop(0)]
        for member in members:  # The list grows while it is walked.
            joining = [k for k in left if related[member, k]][: most - len(members)]
            members += joining
            left = [k for k in left if k not in joining]
        sets.append(sorted(members))
    return sets
