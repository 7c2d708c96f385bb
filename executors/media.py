"""The job type `media_generation`."""
