"""Errors, arrays, text and caching. Nothing here knows of fisheries."""
