"""The terminal display: a board of results, drawn on a canvas, live or in review."""
