"""Energies with several labels, by moves or exactly."""
