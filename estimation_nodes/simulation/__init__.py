"""Seeded scenes and sensor models."""
