from importlib.metadata import version

VERSION = version("fanfold")
"""Read on import: after an upgrade in place, a running process is still the old version."""
