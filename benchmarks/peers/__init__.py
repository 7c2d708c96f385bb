"""The systems that `compare.py` measures beside Fanfold, one module and one process each."""
