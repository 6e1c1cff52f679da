"""The model names, and the presets made of them. Earlier names are served first when time is short."""

BASELINES = ["naive", "seasonal_naive"]
FAST = [*BASELINES, "ridge", "theta", "kernel_ridge", "xgboost", "boosted_ridge"]
BALANCED = [*BASELINES, "ridge", "theta", "kernel_ridge", "xgboost", "lstm", "boosted_ridge"]
FULL = [
    *BALANCED,
    *["random_forest", "gradient_boosting", "bagging", "knn", "kmeans_svr", "arima", "mge_sp"],
    *["mlp", "gru", "rnn", "stacked_lstm", "bilstm", "cnn", "gru_cnn", "lstm_autoencoder", "tcn", "tacn"],
    "stacked_autoencoder",
]
PRESETS = {"fast": FAST, "balanced": BALANCED, "full": FULL}
