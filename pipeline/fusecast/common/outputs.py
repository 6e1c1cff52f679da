"""The names of what a run leaves for its user."""

MODEL, PLOTS = "model", "plots"  # folders
FORECAST, REPORT, METRICS = "forecast.csv", "report.html", "metrics.json"
TOTALS, PATHS = "totals.csv", "paths.csv"
ORDERS = "orders.csv"  # only where the settings name a stock table
PARTS = "parts.csv"  # of a published forecast, by which `diff` says why it changed
ANOMALIES = "anomalies.csv"  # of a refresh
WORKBOOK = "forecast.xlsx"
RESULTS = [FORECAST, REPORT, TOTALS, PATHS]  # written with the model
PUBLISHED = [*RESULTS, METRICS]  # beside the model in published/latest
