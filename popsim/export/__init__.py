"""One variable of a result, in a format that other programs open."""
