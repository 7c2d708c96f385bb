"""Every way in. It holds no business rules."""
