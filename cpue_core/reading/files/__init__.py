"""From the bytes of one file to a typed sheet."""
