"""One module a topic; each function draws a result as a matplotlib figure."""
