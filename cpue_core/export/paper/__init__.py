"""The working paper: its text, and its layouts in HTML and Word."""
