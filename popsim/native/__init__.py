"""Machine code: Numba compiles it once, a per-user cache keeps it, and ctypes calls it."""
