"""Scanning probe microscopes' files. Every image has its top row first and runs from left to right."""
