"""Gaussian random fields in space and time, fitted beside the other terms by the same criterion."""
