"""Figures, from result files only. `kinds` lists them, and `images.render` draws one."""
