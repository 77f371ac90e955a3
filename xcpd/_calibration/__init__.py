"""Measuring, on the series itself, how much a breakpoint gains where there is no change."""
