"""What the Model page is built from."""
