"""Result files: their layout, and how they are written, published, resumed and read."""
