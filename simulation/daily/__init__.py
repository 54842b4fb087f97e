"""Repeated days of operation."""
