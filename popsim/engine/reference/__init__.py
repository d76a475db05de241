"""What each kind of model means, in plain NumPy. Compiled code is tested against it."""
