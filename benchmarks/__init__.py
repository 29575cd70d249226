"""Speed of cace-pymc against JAGS. Run `python -m benchmarks --help`."""
