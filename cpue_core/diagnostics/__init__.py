"""Residuals and checks, returned as data."""
