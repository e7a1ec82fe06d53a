"""Figures and tables for people. They are described once, compute no statistics, and are drawn by `render`."""
