"""What a single page is built from, with a folder for each page."""
