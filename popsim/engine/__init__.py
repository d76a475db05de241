"""One time loop, the steppers that it drives, and the observers that watch it."""
