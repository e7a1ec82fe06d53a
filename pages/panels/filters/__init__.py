"""What the Filters page is built from."""
