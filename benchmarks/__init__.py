"""Speed, memory and iteration counts. ``python -m benchmarks`` prints them all."""
