"""Measuring, on the series itself, how much a breakpoint gains where there is no change.

`noise_model` fits each channel of a sample, `treatment` makes the series suit that model, and
`gains` says what a breakpoint then gains by chance. All three work on a block of series. `block`
gives them many short series, and `series` a sample of one. docs/default.md states the method.
"""
