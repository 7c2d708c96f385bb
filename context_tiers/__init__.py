"""Makes a prompt fit its model, or says why it cannot."""
