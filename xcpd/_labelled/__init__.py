"""Dimensions, durations and coordinates: from xarray objects to arrays, and back."""
