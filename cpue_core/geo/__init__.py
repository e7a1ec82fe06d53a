"""Longitudes across the date line, grid cells and the coastline."""
