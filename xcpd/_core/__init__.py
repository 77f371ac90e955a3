"""What every method is built on: compilation, signals, errors and argument checks."""
