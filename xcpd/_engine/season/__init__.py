"""Removing a cycle that all segments share. docs/season.md describes the method."""
