"""What the Targeting page is built from."""
