"""What all stages share: errors, keys, the forecast's distribution, the clock, tuning and safe writing."""
