"""A model's step as machine code: an accelerator for `engine.reference`."""
