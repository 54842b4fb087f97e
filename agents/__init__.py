"""The Mesa agents, the messages between them, and their strategies."""
