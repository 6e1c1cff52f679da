"""The model names, and the presets made of them. Earlier names are served first when time is short."""

BASELINES = ["naive", "seasonal_naive"]
FAST = [*BASELINES, "ridge", "theta", "boosted_ridge", "xgboost"]
BALANCED = [*BASELINES, "ridge", "theta", "boosted_ridge", "lstm", "mlp", "xgboost"]
FULL = [
    *BALANCED,
    *["random_forest", "gradient_boosting", "bagging", "knn", "kmeans_svr", "arima", "mge_sp"],
    *["gru", "rnn", "stacked_lstm", "bilstm", "cnn", "gru_cnn", "lstm_autoencoder", "tcn", "tacn"],
    "stacked_autoencoder",
]
PRESETS = {"fast": FAST, "balanced": BALANCED, "full": FULL}
