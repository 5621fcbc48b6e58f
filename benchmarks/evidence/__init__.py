"""The parts of validation.py and quality.py."""
