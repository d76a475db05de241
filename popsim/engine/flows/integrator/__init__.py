"""An adaptive Runge-Kutta integrator with dense output, for many runs side by side.

It is our own because it must be called from machine code, fill the processor's lanes with a
sweep's points, and go on from a checkpoint bit for bit. Its methods are the textbook's: see
`methods`. Start reading at `stepping`. All but `loops` and `routines` also runs as plain Python.
"""
