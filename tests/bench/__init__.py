"""The parts of the benchmark. tests/bench/run is their command."""
