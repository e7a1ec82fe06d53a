"""Drawing a figure: plotly and pydeck for the screen, matplotlib for print. Each escapes users' text for itself."""
