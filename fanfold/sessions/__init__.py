"""Sessions: stages with a person's feedback between them, and a conversation with an agent."""
