"""One module a topic; each turns results into a `Section`."""
