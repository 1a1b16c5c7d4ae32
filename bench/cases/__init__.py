"""The benchmarks, one topic a file."""
