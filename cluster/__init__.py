"""Where Fanfold runs: its services and its actors."""
