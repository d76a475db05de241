"""The same models, as a competent user of each tool would write them."""
