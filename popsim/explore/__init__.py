"""Live sliders in a browser. Only `page` and `server` need Bokeh."""
