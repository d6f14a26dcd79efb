"""Simulators that are outside programs: starting them, reading them and ending them."""
