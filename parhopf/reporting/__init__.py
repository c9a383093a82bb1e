"""A diagram that one can click: one HTML page, drawn by Plotly."""
