"""The algorithms that searches, penalties and analyses share, and the problem that they solve."""
