"""XGBoost on sampled pairs of origin and step, alone or on what ridge leaves over."""
