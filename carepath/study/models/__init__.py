"""The kinds of model that a study can hold. Each class registers itself."""
