"""Tables that do not fit in memory. A model learns from a sample of their series, and forecasts them in partitions."""
