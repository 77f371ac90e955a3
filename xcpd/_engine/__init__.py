"""One series in, one segmentation out: the steps that join a cost, a search and a constraint."""
