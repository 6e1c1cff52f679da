# Fusecast's settings. After a change, `dvc repro` or `fusecast run` redoes only what it affects.
# Write dates in quotes: DVC cannot read them otherwise. `fusecast repair` adds missing quotes.

# The table: a file, a folder, a glob, or a SQL query that starts with SELECT or WITH.
data: data/weather.csv
# The column to forecast, or a list of several.
target: temp
# How many steps to forecast.
horizon: 24
# The time column, or several that together give the time. Detected when empty.
time: [time_hour]
# The column that tells series apart, or a list of several, such as [shop, item].
series: origin
# Covariates whose future values are known. Other columns are past covariates.
known: []
# Attributes with one value per series, such as a shop's region.
static: []
# A file with the time, the series and the known covariates of the steps to forecast.
future: null
# A table of your own holidays and campaigns: name, start, perhaps end, and any keys.
events: null
# A column that is false, or below 1, where demand could not be met. Sales there are only a lower bound.
available: null
# A table of keys and any of starts, ends, replaces, like and scale: when series begin and end, and after whom.
lifecycle: null
# A known covariate by which results also give the revenue.
price: null
# The column of the future table that says when each row became known. That table may then hold every issue.
issued: null
# When forecasts are made, such as "10:00" or "Fri 10:00". Tuning and the backtest are judged at those moments.
issue_at: []
# How late the target's values arrive, such as 6h; or a mapping by column.
delay: null
# The steps that are wanted and scored: next_day, next_week, next_month, or a pair such as [3, 6].
covers: null
# The grid's step, such as 15min, h, D, B, W or MS. Detected when empty.
step: null
# The zone of the stamps, such as Europe/Oslo.
timezone: America/New_York
# Whether 01/02/2024 is 1 February. Needed only where the whole column leaves it open.
day_first: null
# Further values that mean "not measured", such as -999.
missing: []
# fast (no TensorFlow), balanced, best (adds the pretrained chronos) or full (every model but chronos).
preset: balanced
# What losses, tuning and fusion minimise: rmse, mae, mase, or quantile for the scaled loss of `quantiles`.
metric: rmse
# Seconds for the whole fit: a cap on top of the budgets in trials and epochs.
time_limit: null
# The same seed gives the same forecast, unless the time limit cuts work short.
seed: 0
# Quantiles beside the intervals, such as [0.5, 0.95]. The quantile loss scores them, or else the deciles.
quantiles: []
# Also give sums over time: horizon for the whole of it, or a calendar period such as W, MS, QS or YS.
totals: null
# Also give so many simulated paths of each series.
paths: null
# Sums to forecast too, each by the keys that it keeps, such as [[], [region]]; [] is the grand total. Or all.
hierarchy: []
# The lowest and the highest value that a series can take; either may be null.
bounds: [null, null]
# Periods that will not recur, such as [["2020-03", "2020-10"]], both ends included: neither learned nor scored.
exclude: []
# Known covariates whose rise never lowers the forecast.
increasing: []
# Known covariates whose rise never raises the forecast, such as a price.
decreasing: []
# Whether a step bears its start or its end, as weeks often bear their last day. Detected when empty.
stamp: null
# A table of your own figures: keys, time, perhaps until, one of forecast, factor and add, and a reason.
overrides: null
# Whether `totals` include a begun period's actuals so far, and split a week across months by its days.
to_date: false

# How the file is laid out. Whatever is left empty is detected.
ingest:
  # The text encoding, such as utf-8, cp1252 or shift_jis.
  encoding: null
  # The character between fields, or one of the words tab and space.
  separator: null
  # The decimal mark. Needed only where the whole file leaves 1,234 or 1.234 open.
  decimal: null
  # The workbook's sheet, by name or by number from 1; all joins every visible one.
  sheet: null
  # The row that holds the column names, counted from 1; 0 if there is none.
  header: null
  # long: a row per time and series. wide: a column per series. rows: a row per series.
  layout: long
  # Keep a sheet's rows and columns of totals as series.
  keep_totals: false
  # How the time is written: week, month, quarter or steps, or a pattern such as %d%m%Y; %q is the quarter.
  time_format: null
  # How weeks are numbered: iso, retail, us, us-monday, first-sunday or first-monday.
  weeks: null
  # The month in which the years of numbered periods begin, by name or number.
  fiscal_start: null
  # Whether FY2024 is the fiscal year that ends in 2024, or the one that starts in it.
  fiscal_named_by: end
  # For a log of events: count the rows, or take the target's sum or mean, per step.
  aggregate: null
  # Keep the first and the last period of counted or summed rows, even where they look incomplete.
  keep_partial: false
  # What a step without a row means. zero: nothing was sold, from a series' first row on. gap: not measured.
  absent: null
  # Count only the open steps of the weekly timetable, in the horizon and everywhere else.
  open_steps: false
  # Countries, regions or exchanges whose holidays are closed, such as US, DE-BY or NYSE.
  closed_on: []
  # Learn no timetable: forecast also the hours and days of the week that never have rows.
  always_open: false
  # For a table without times: the date of its first row, such as "2024-01-01". Needs a step.
  start: null
  # Columns to leave out.
  ignore: [year, month, day, hour]
  # Covariates that hold categories although they look like numbers.
  categorical: []
  # A larger table of many series is learned from a sample, and forecast in partitions of a fifth as many rows.
  rows_in_memory: 10000000
  # The most rows to read into memory.
  max_rows: 50000000
  # The most columns to read.
  max_columns: 20000
  # The longest horizon to accept.
  max_horizon: 10000
  # The most megabytes that the files may hold once unpacked.
  max_unpacked_mb: 4000
  # The most values (steps of all series, times columns) to put on the grid, with sums and new series.
  max_grid_cells: 250000000

# Filling, scaling, seasons, effects and the split.
clean:
  # How columns are scaled: standard, minmax or robust.
  scaler: standard
  # A value is flagged when it jumps this many times as far as the series' larger usual moves.
  outlier_threshold: 10.0
  # Treat flagged values as gaps, except in scoring. Off, because a spike is often what matters most.
  drop_outliers: false
  # Find stretches of weeks or months, and lone spikes, that lay far from the usual and ended, and exclude them.
  shocks: true
  # The open steps for which a series whose rows stop is late, not ended. When empty, a week, and at least two.
  late_for: null
  # Season lengths in steps. Detected when empty.
  seasons: []
  # Public holidays to know about, by country or country and region, such as US or DE-BY.
  holidays: []
  # How the calendar, holidays and known covariates act: multiplicative, additive, auto for the likelier, or off.
  effects: auto
  # The most frequent categories of a column that get an input of their own.
  max_categories: 16
  # The share of the history kept for the backtest.
  test_share: 0.15
  # The share of the history, just before the test span, on which everything is chosen.
  validation_share: 0.3
  # Parts of the validation span. Members are refitted before each.
  folds: 2

# Columns and their delays by grey wolf search, then lags by mutual information.
select:
  # Off keeps every column and every lag.
  enabled: true
  # The size of the pack.
  wolves: 24
  # Rounds of the search.
  iterations: 60
  # Finishes the search by adding or dropping one column at a time. Off leaves it to the wolves, as in the paper.
  hill_climb: true
  # How much information shared between two columns counts against them.
  redundancy: 1.0
  # The information, in nats, that a column must add to be kept.
  size_penalty: 0.003
  # The longest lag considered.
  max_lag: 720
  # The most steps by which a past covariate is suspected of leading the target.
  max_delay: 96

# How the look-back window is cut into bins, and how the target is expressed.
window:
  # exponential, uniform, singletons, linear or explicit.
  partition: exponential
  # The number of bins.
  bins: 12
  # The bin sizes of an explicit partition, newest first.
  sizes: []
  # The window's length in steps. Tuned when empty.
  length: null
  # The growth of an exponential partition. Tuned when empty.
  epsilon: null
  # The size of the newest bin. Tuned when empty.
  base: null
  # How bin sizes are made whole: floor or nearest.
  rounding: floor
  # Any of mean, median, min, max, sum and owa. Tuned when empty.
  aggregates: []
  # Weights of the owa aggregate, largest value first. They are stretched to each bin's size.
  owa_weights: [0.5, 0.3, 0.2]
  # Optuna trials for the partition.
  trials: 14
  # The share of the error that half of the trials must gain on the first for the rest to run. Zero runs all.
  least_gain: 0.005
  # The target's transform: auto, none, sqrt or log.
  transform: auto
  # What members forecast the change from: last, season, mean, or auto for the better of the first two.
  anchor: auto

# Under-sampling in favour of rare moments.
sample:
  # none, threshold, stochastic, inverse_histogram, or auto for the lowest worst-case error.
  method: none
  # What makes an example matter: change, level, a covariate's name, or package.module:function.
  weight: change
  # The weight that threshold sampling must exceed. The median weight when empty.
  threshold: null
  # The power of the weight in stochastic sampling.
  factor: 1.0
  # The share of the examples that a sampler draws.
  share: 0.25
  # The model that fills the cross table.
  model: ridge
  # Also compute that model's SHAP importance with and without sampling.
  shap: false

# The members.
train:
  # The most origins that a member trains on.
  examples: 40000
  # The most (origin, step) pairs for a scikit-learn regressor that is named by import path.
  pairs: 20000
  # Arguments of models that are named by import path, under the class's name, such as {Lasso: {alpha: 0.01}}.
  arguments: {}
  # While it is as shipped, `preset` decides: each adds members of its own, and fast skips lstm.
  models: [naive, seasonal_naive, ridge, ets, intermittent, kernel_ridge, xgboost, lstm, boosted_ridge]

  # Every TensorFlow model.
  networks:
    # The most passes over the examples.
    epochs: 24
    # Passes without a better validation error before training stops.
    patience: 2
    # Examples per update.
    batch_size: 256
    # Adam's step size.
    learning_rate: 0.003
    # The width of recurrent and convolutional layers.
    units: 32
    # Learn what ridge misses, with lags and calendar beside the window. Off gives the papers' plain networks.
    residual: true

  # gaussian_process.
  gaussian_process:
    # The steps of history that it reads, and up to a quarter more. Time grows with their cube.
    context: 672

  # kernel_ridge.
  kernel_ridge:
    # The most random features. Time grows with their square.
    units: 1536

  # boosted_regression.
  boosted_regression:
    # The most times of all series to train on.
    rows: 130000
    # The most boosting rounds.
    rounds: 150

  # xgboost and boosted_ridge.
  xgboost:
    # Optuna trials, shared by both members. Its model chooses those after the third; zero keeps the starts.
    trials: 9
    # Of xgboost: huber, poisson for counts, or auto for poisson where most series are intermittent.
    loss: auto
    # The most boosting rounds.
    rounds: 180
    # The most (origin, step) pairs to train on.
    pairs: 150000

  # chronos: the pretrained member of the preset best.
  chronos:
    # A Chronos-2, Chronos-3 or Chronos-Bolt model: its name on the Hugging Face hub, or a folder.
    checkpoint: amazon/chronos-2
    # A commit, tag or branch on the hub. The main branch as it was first downloaded, when empty.
    revision: null
    # The most steps of history that it reads. Its time grows in proportion.
    context: 1792
    # Let the series of a panel inform each other's forecasts.
    related: true
    # float32, bfloat16, or auto for bfloat16 where the CPU has instructions for it.
    precision: auto
    # The origins that it forecasts for its weight and the backtest. Fewer for longer contexts, when empty.
    origins: null

  # arima: orders by AIC, one set of coefficients for all series.
  arima:
    # The highest autoregressive order.
    max_p: 3
    # The most differences, the seasonal one included.
    max_d: 2
    # The highest moving-average order.
    max_q: 3
    # Allow a seasonal difference with a seasonal moving average.
    seasonal: true
    # About how many of the latest values the coefficients are estimated from.
    examples: 2000

  # bagging: unpruned trees on bootstrap samples.
  bagging:
    # The number of trees.
    trees: 20
    # How many (origin, step) pairs to train on.
    pairs: 20000
    # The size of each tree's bootstrap sample.
    pairs_per_tree: 2500

  # gradient_boosting: scikit-learn's histogram boosting.
  gradient_boosting:
    # The most boosting rounds. Validation chooses how many are used.
    rounds: 100
    # The share of each tree that is added.
    learning_rate: 0.1
    # How many (origin, step) pairs to train on.
    pairs: 25000

  # kmeans_svr: windows of the target clustered by k-means, with support vector regression per cluster.
  kmeans_svr:
    # The window's length in steps.
    window: 24
    # The most clusters.
    clusters: 8
    # The cost of an error; more bends the regression further.
    c: 1.0
    # The most origins to train on.
    examples: 4000

  # knn: what followed the most similar origins.
  knn:
    # The values of k that validation chooses among.
    neighbours: [3, 10, 30]
    # The most origins to remember.
    examples: 12000

  # mge_sp: multi-granularity events.
  mge_sp:
    # How many steps before an origin are searched for edges.
    window: 96
    # The samples on either side of a point whose slopes are compared (the paper's m).
    slope_length: 3
    # The shortest segment, in steps.
    min_length: 3
    # BIRCH's radius, in standard deviations (the paper's delta). Smaller gives more symbols.
    threshold: 0.9
    # How often a sequence of symbols must occur to be an event.
    min_freq: 5
    # The most symbols in an event.
    height: 5
    # CRPAA's compression ratio. Searched when empty.
    compression: null
    # The instances that an event needs for a model of its own.
    min_instances: 100
    # The most events with a model of their own. Zero leaves the pooled model alone.
    event_models: 40
    # Boosting rounds of the pooled model. An event's model adds a quarter as many.
    rounds: 80
    # Trials of the Bayesian search.
    trials: 8
    # How many of the trials come from the most similar stored data sets.
    warm_start: 4
    # The most origins to train on.
    examples: 15000
    # How many (origin, step) pairs to train on.
    pairs: 60000

  # random_forest: trees that each split among a share of the inputs.
  random_forest:
    # The number of trees.
    trees: 40
    # How many (origin, step) pairs to train on.
    pairs: 40000
    # The size of each tree's bootstrap sample.
    pairs_per_tree: 5000
    # The fewest pairs in a leaf.
    leaf: 5
    # The share of the inputs tried at each split.
    input_share: 0.33

  # bilstm: an LSTM that reads the window in both directions.
  bilstm:
    # The most origins to train on.
    examples: 12000
    # The most passes over them, within train.networks.epochs.
    epochs: 10

  # cnn: two convolutions with pooling.
  cnn:
    # The most origins to train on.
    examples: 12000
    # The most passes over them, within train.networks.epochs.
    epochs: 10
    # The bins that a filter spans.
    kernel: 3

  # gru: gated recurrent units.
  gru:
    # The most origins to train on.
    examples: 12000
    # The most passes over them, within train.networks.epochs.
    epochs: 10
    # The share of its output dropped in training.
    dropout: 0.1

  # gru_cnn: a convolution over a GRU's states.
  gru_cnn:
    # The most origins to train on.
    examples: 12000
    # The most passes over them, within train.networks.epochs.
    epochs: 10
    # The bins that a filter spans.
    kernel: 3

  # lstm_autoencoder: an LSTM that first learns to reconstruct the window.
  lstm_autoencoder:
    # The most origins to train on.
    examples: 12000
    # The most passes over them, within train.networks.epochs.
    epochs: 10
    # Passes of reconstruction.
    pretrain_epochs: 2

  # rnn: a simple recurrent layer.
  rnn:
    # The most origins to train on.
    examples: 12000
    # The most passes over them, within train.networks.epochs.
    epochs: 10

  # stacked_autoencoder: two pretrained autoencoders under a dense head.
  stacked_autoencoder:
    # The most origins to train on.
    examples: 4000
    # The most passes over them, within train.networks.epochs.
    epochs: 10
    # The window's length in steps. Lags that selection dropped are left out of it.
    window: 32
    # Passes for each autoencoder. Zero starts from random weights.
    pretrain_epochs: 2
    # The first autoencoder's two LSTM layers. The paper has 64 and 128.
    lstm_units: [16, 32]
    # Its two convolutions. The paper ends at 128.
    filters: [16, 32]
    # Its code, a multiple of 8. The paper has 512 or 1024.
    bottleneck: 128
    # The second autoencoder's two TCN layers. The paper has 128 and 64.
    tcn_filters: [32, 16]
    # Its code.
    code: 32

  # stacked_lstm: a deep LSTM.
  stacked_lstm:
    # The most origins to train on.
    examples: 12000
    # The most passes over them, within train.networks.epochs.
    epochs: 10
    # The number of LSTM layers.
    layers: 2

  # tacn: a TCN that queries attention over the raw window.
  tacn:
    # The most origins to train on.
    examples: 8000
    # The most passes over them, within train.networks.epochs.
    epochs: 10
    # The window's length in steps. Blocks are added until they see all of it.
    window: 28
    # The width of each convolution.
    filters: 16
    # The steps that a filter spans.
    kernel: 3

  # tcn: dilated causal convolutions on the raw window.
  tcn:
    # The most origins to train on.
    examples: 8000
    # The most passes over them, within train.networks.epochs.
    epochs: 10
    # The window's length in steps. Blocks are added until they see all of it.
    window: 28
    # The width of each convolution.
    filters: 16
    # The steps that a filter spans.
    kernel: 3

# How the members' forecasts are joined, and the intervals.
fuse:
  # auto, wam, owa, iowa, lf, olf, iolf, mean, or best for the best single member.
  operator: auto
  # Pulls weights to the prior, or a named operator's to equality; zero is the paper's formula. Chosen when empty.
  shrinkage: null
  # How fast the weights of auto follow the members' errors on each series. Zero keeps them fixed.
  follow: 3.0
  # Accepted so that older files stay valid. It has no effect on a new fit.
  correct_bias: true
  # Interval levels, in per cent.
  levels: [80.0, 95.0]

# How the forecasts of a hierarchy are made to add up.
reconcile:
  # bottom_up, ols, wls, mint, or auto for the least error in validation.
  method: auto

# The backtest.
evaluate:
  # The most origins forecast in the test span, and in each validation fold.
  origins: 3000

# The final model.
forecast:
  # Refit on all data. Off serves the very model that was backtested.
  refit: true
  # In that refit, scale the values before a level shift, and weigh up the examples after a change of behaviour.
  changes: true

# The optional stage that says what to order. A column of the stock table replaces the setting of its name, item by
# item. After turning it on or off, run `fusecast init` or `fusecast run` once.
orders:
  # A table of keys, on_hand, and perhaps due_1, due_2, ..., pack and minimum. Empty turns the stage off.
  stock: null
  # The steps that pass before an order arrives.
  lead_time: 0
  # The steps from one order to the next.
  review: 1
  # The cost of a unit that is in stock at the end of a step.
  holding_cost: null
  # The cost of a unit of demand that is lost.
  shortage_cost: null
  # In place of the costs: the chance of meeting all demand from one delivery to the next, such as 0.95.
  service_level: null

# MLflow. The store is in mlruns/, unless the environment variable MLFLOW_TRACKING_URI names another.
tracking:
  # The experiment that holds the runs. Workspaces that share a server need a name each.
  experiment: fusecast

# A Dask cluster to train and forecast on. Needs the extra `cluster`, here and on the workers.
cluster:
  # The scheduler, such as tcp://127.0.0.1:8786. Members and tuning trials run locally when empty.
  address: null
  # Seconds to wait while the cluster has no worker.
  patience: 120.0
  # A folder for a large table's partitions, which all workers must see. Beside the results when empty.
  scratch: null

# The optional stage that fits and forecasts at earlier cut-offs. After turning it on or off, run `fusecast init` or
# `fusecast run` once.
backtest:
  # The last times whose values were known, as a list; or a count, for the latest ones. 0 turns the stage off.
  cutoffs: 0
  # Columns that hold forecasts of your own, to compare with. List them in ingest.ignore too.
  against: []
  # Whether to fit at every cut-off, or only at the first.
  refit: true

# When `fusecast schedule` runs what.
schedule:
  # Cron for a forecast from the newest data, without retraining. Empty: only on request.
  refresh: "5 * * * *"
  # Cron for the pipeline. Empty: only on request, or when the live error calls for it.
  retrain: "30 2 * * 0"
  # The zone of both crons, and of stamps that have none when their age is judged.
  timezone: UTC
  # The name of both deployments in Prefect. That of the workspace's folder when empty.
  name: null
  # Further attempts after a passing fault, such as a database that is down. Bad input gets none.
  retries: 3
  # The wait before the first of them. It doubles each time.
  retry_seconds: 30.0

# Which model serves.
registry:
  # The registered model's name in MLflow. When empty, that of tracking.experiment, with - for / and :.
  name: null
  # Off registers new models but leaves the champion as it is.
  promote: true
  # The share by which a new model's error may exceed the champion's and still count as a tie, which it wins.
  tolerance: 0.02
  # Steps newer than the champion that can decide alone. Twice a forecast's steps, at least 12, when empty.
  min_steps: null

# The live error, and the input's age.
monitor:
  # The latest steps over which the live error is taken. Seven horizons, and at least 28, when empty.
  window: null
  # Scored steps before an alarm, and between retrains. Twice a forecast's steps, at least 12, when empty.
  min_steps: null
  # The alarm is raised when the live error is this many times the backtest's.
  error_ratio: 1.5
  # Whether the alarm starts a retrain.
  retrain: true
  # Input older than this plus `delay` is reported. Three steps, and at least three hours, when empty.
  stale_hours: null

# Spikes, stuck and dead meters and lasting shifts.
anomalies:
  # The most episodes for each step of a sound series.
  false_alarms: 0.001
  # Whether refreshes and retrains leave suspect readings out. `fusecast init` turns it on in a new workspace.
  hold_back: false
  # Steps after which a shift is the new normal. When empty, two days and at least 7; 5 for weeks or longer.
  normal_after: null

# Where a forecast goes beside its files.
publish:
  # A table of the database in FUSECAST_OUTPUT_URL that gets every issue, with NAME_totals and NAME_orders.
  table: null
