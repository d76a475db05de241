"""Small numbers with a meaning, which the analysis uses throughout."""

TINY = 1e-300  # added to a divisor that may be zero, and too small to change any other
TRACE = 1e-150  # a density that stands for "just above zero": its square still fits in a float
UNLINKED = 1e-100  # a slope below this is an effect of TRACE alone, and counts as none
SAME_POINT = 1e-5  # a distance within which two points on a followed curve are one
