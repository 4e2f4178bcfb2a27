"""The kinds of analysis that a study can ask for. Each class registers itself."""
