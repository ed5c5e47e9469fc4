"""Starts the nodes and talks to them from outside, for the demo, the benchmark and the tests."""
