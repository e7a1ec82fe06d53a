"""Session state, and the widgets that pages are built from."""
