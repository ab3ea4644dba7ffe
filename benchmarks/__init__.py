"""Speed, size and quality targets, each measured beside its peer in one run: `python -m benchmarks [NAME...]`."""
