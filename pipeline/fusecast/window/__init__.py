"""The window stage: partitions, the design of the examples, and the search for both."""
