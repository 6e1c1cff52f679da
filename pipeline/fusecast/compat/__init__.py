"""What earlier releases stored and imported. The code that forecasts from formats 1 and 2 is frozen: never tune it."""
