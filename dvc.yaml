# Fusecast's pipeline. Stages of your own may be added; `fusecast run` runs them too.
# The lines between "begin inputs" and "end inputs" follow `data` and `future` in params.yaml. After changing either
# to another kind (a path, a glob, a query, nothing), run `fusecast init` or `fusecast run` here once.
vars:
  - code: pipeline/fusecast
  - bin: .venv/bin

stages:
  prepare:
    desc: "Link a new clone, or the temporary checkout of an experiment, to the package and the data"
    cmd: PATH="${bin}:$DVC_ROOT/${bin}:$PATH" fusecast stage prepare
    outs:
      - .fusecast/prepared: {persist: true, cache: false}

  ingest:
    desc: "Read the data as a typed table on a regular grid"
    cmd: PATH="${bin}:$DVC_ROOT/${bin}:$PATH" fusecast stage ingest
    params:
      - data
      - target
      - horizon
      - time
      - series
      - known
      - static
      - future
      - events
      - available
      - lifecycle
      - price
      - issued
      - issue_at
      - delay
      - covers
      - step
      - timezone
      - day_first
      - missing
      - ingest
      - anomalies.hold_back
    deps:
      - .fusecast/prepared
      - ${code}/version.py
      - ${code}/common
      - ${code}/settings
      - ${code}/ingest
      - ${code}/workspace
      - ${code}/large
      # begin inputs of ingest
      - ${data}
      # end inputs
    outs:
      - data/stages/ingest

  clean:
    desc: "Split, fill, flag outliers, scale, find seasons and fit the effects"
    cmd: PATH="${bin}:$DVC_ROOT/${bin}:$PATH" fusecast stage clean
    params:
      - horizon
      - hierarchy
      - bounds
      - exclude
      - increasing
      - decreasing
      - stamp
      - clean
    deps:
      - ${code}/version.py
      - ${code}/common
      - ${code}/settings
      - ${code}/ingest
      - ${code}/workspace
      - ${code}/clean
      - ${code}/effects
      - ${code}/large
      - data/stages/ingest
    outs:
      - data/stages/clean

  select:
    desc: "Choose columns and lags"
    cmd: PATH="${bin}:$DVC_ROOT/${bin}:$PATH" fusecast stage select
    params:
      - horizon
      - hierarchy
      - exclude
      - clean.late_for
      - clean.test_share
      - clean.validation_share
      - clean.folds
      - seed
      - select
    deps:
      - ${code}/version.py
      - ${code}/common
      - ${code}/settings
      - ${code}/ingest
      - ${code}/workspace
      - ${code}/clean
      - ${code}/effects
      - ${code}/select
      - data/stages/ingest
      - data/stages/clean
    outs:
      - data/stages/select

  plan:
    desc: "Give each model its own settings and time, so that a change reruns only the models it concerns"
    cmd: PATH="${bin}:$DVC_ROOT/${bin}:$PATH" fusecast stage plan
    params:
      - preset
      - time_limit
      - train
      - sample.model
    deps:
      - .fusecast/prepared
      - ${code}/version.py
      - ${code}/common
      - ${code}/settings
      - ${code}/ingest
      - ${code}/workspace
      - ${code}/clean
      - ${code}/effects
      - ${code}/select
      - ${code}/features
      - ${code}/window
      - ${code}/models
      - ${code}/sample
      - ${code}/train
    outs:
      - data/stages/plan

  window:
    desc: "Choose the partition, the transform and the inputs"
    cmd: PATH="${bin}:$DVC_ROOT/${bin}:$PATH" fusecast stage window
    params:
      - horizon
      - hierarchy
      - exclude
      - clean.late_for
      - clean.test_share
      - clean.validation_share
      - clean.folds
      - metric
      - quantiles
      - seed
      - time_limit
      - window
      - select.enabled
      - train.examples
    deps:
      - ${code}/models
      - ${code}/train
      - data/stages/ingest
      - data/stages/clean
      - data/stages/select
      - data/stages/plan/window.json
    outs:
      - data/stages/window

  sample:
    desc: "Compare samplers, choose one, and fit the ridge that the members start from"
    cmd: PATH="${bin}:$DVC_ROOT/${bin}:$PATH" fusecast stage sample
    params:
      - horizon
      - hierarchy
      - exclude
      - clean.late_for
      - clean.test_share
      - clean.validation_share
      - clean.folds
      - metric
      - quantiles
      - seed
      - time_limit
      - sample
      - window.transform
      - window.anchor
    deps:
      - ${code}/models
      - ${code}/sample
      - data/stages/ingest
      - data/stages/clean
      - data/stages/window
      - data/stages/plan/sample.json
    outs:
      - data/stages/sample

  train:
    foreach: ${train.models}
    do:
      desc: "Tune and train one model, and forecast out of sample"
      cmd: PATH="${bin}:$DVC_ROOT/${bin}:$PATH" fusecast stage train@${item}
      params:
        - horizon
        - hierarchy
        - exclude
        - clean.late_for
        - clean.test_share
        - clean.validation_share
        - clean.folds
        - metric
        - quantiles
        - seed
        - sample
        - evaluate.origins
        - window.transform
        - window.anchor
      deps:
        - ${code}/models
        - ${code}/train
        - data/stages/ingest
        - data/stages/clean
        - data/stages/window
        - data/stages/sample
        - data/stages/plan/${item}.json
      outs:
        - data/stages/train/${item}

  train_unlisted:
    desc: "Train the members that train.models lacks: baselines, or the full preset"
    cmd: PATH="${bin}:$DVC_ROOT/${bin}:$PATH" fusecast stage train_unlisted
    params:
      - horizon
      - hierarchy
      - exclude
      - clean.late_for
      - clean.test_share
      - clean.validation_share
      - clean.folds
      - metric
      - quantiles
      - seed
      - sample
      - evaluate.origins
      - window.transform
      - window.anchor
    deps:
      - ${code}/models
      - ${code}/train
      - data/stages/ingest
      - data/stages/clean
      - data/stages/window
      - data/stages/sample
      - data/stages/plan/unlisted.json
    outs:
      - data/stages/train_unlisted

  fuse:
    desc: "Choose the operator, its weights and the intervals"
    cmd: PATH="${bin}:$DVC_ROOT/${bin}:$PATH" fusecast stage fuse
    params:
      - horizon
      - hierarchy
      - exclude
      - clean.late_for
      - clean.test_share
      - clean.validation_share
      - clean.folds
      - metric
      - quantiles
      - seed
      - fuse
      - evaluate.origins
      - train.examples
    deps:
      - ${code}/models
      - ${code}/fuse
      - data/stages/ingest
      - data/stages/clean
      - data/stages/window
      - data/stages/plan
      - data/stages/sample
      - data/stages/train
      - data/stages/train_unlisted
    outs:
      - data/stages/fuse

  reconcile:
    desc: "Choose how the forecasts of a hierarchy are made to add up"
    cmd: PATH="${bin}:$DVC_ROOT/${bin}:$PATH" fusecast stage reconcile
    params:
      - horizon
      - hierarchy
      - exclude
      - clean.late_for
      - clean.test_share
      - clean.validation_share
      - clean.folds
      - metric
      - quantiles
      - seed
      - reconcile
      - evaluate.origins
      - train.examples
    deps:
      - ${code}/models
      - ${code}/fuse
      - ${code}/reconcile
      - data/stages/ingest
      - data/stages/clean
      - data/stages/window
      - data/stages/plan
      - data/stages/sample
      - data/stages/train
      - data/stages/train_unlisted
      - data/stages/fuse
    outs:
      - data/stages/reconcile

  evaluate:
    desc: "Backtest on the test span"
    cmd: PATH="${bin}:$DVC_ROOT/${bin}:$PATH" fusecast stage evaluate
    params:
      - horizon
      - hierarchy
      - exclude
      - clean.late_for
      - clean.test_share
      - clean.validation_share
      - clean.folds
      - metric
      - quantiles
      - seed
      - time_limit
      - fuse.levels
      - evaluate
    deps:
      - ${code}/models
      - ${code}/fuse
      - ${code}/reconcile
      - ${code}/evaluate
      - data/stages/ingest
      - data/stages/clean
      - data/stages/window
      - data/stages/plan
      - data/stages/sample
      - data/stages/train
      - data/stages/train_unlisted
      - data/stages/fuse
      - data/stages/reconcile
    outs:
      - data/stages/evaluate
      - reports/plots: {persist: true}
    metrics:
      - reports/metrics.json: {persist: true, cache: false}

  forecast:
    desc: "Refit on all data, save the model, forecast and write the report"
    cmd: PATH="${bin}:$DVC_ROOT/${bin}:$PATH" fusecast stage forecast
    params:
      - data
      - target
      - horizon
      - time
      - series
      - known
      - static
      - future
      - events
      - available
      - lifecycle
      - price
      - issued
      - issue_at
      - delay
      - covers
      - step
      - timezone
      - day_first
      - missing
      - ingest
      - preset
      - metric
      - time_limit
      - seed
      - quantiles
      - totals
      - paths
      - hierarchy
      - bounds
      - exclude
      - increasing
      - decreasing
      - stamp
      - clean
      - select
      - window
      - sample
      - train
      - fuse
      - reconcile
      - evaluate
      - forecast
      - overrides
      - to_date
    deps:
      - ${code}/models
      - ${code}/fuse
      - ${code}/reconcile
      - ${code}/evaluate
      - ${code}/forecast
      - ${code}/orders
      - ${code}/report
      - ${code}/large
      - data/stages/ingest
      - data/stages/clean
      - data/stages/window
      - data/stages/plan
      - data/stages/sample
      - data/stages/train
      - data/stages/train_unlisted
      - data/stages/select
      - data/stages/fuse
      - data/stages/reconcile
      - data/stages/evaluate
      # begin inputs of forecast
      # end inputs
    outs:
      - model: {persist: true}
      - reports/forecast.csv: {persist: true}
      - reports/report.html: {persist: true}
      - reports/totals.csv: {persist: true}
      - reports/paths.csv: {persist: true}

  publish:
    desc: "Log the run to MLflow, and swap its results into published/latest"
    cmd: PATH="${bin}:$DVC_ROOT/${bin}:$PATH" fusecast stage publish
    deps:
      - model
      - reports/forecast.csv
      - reports/report.html
      - reports/totals.csv
      - reports/paths.csv
      - reports/plots
      - reports/metrics.json
      - .fusecast/runs  # changes when a stage has run, or another model is published

plots:
  - backtest:
      title: The fused forecast at the last step of the horizon, for the first series
      template: simple
      x: time
      y: {reports/plots/backtest.csv: [actual, forecast]}
      y_label: target
  - error_by_step:
      title: Backtest error by step
      x: step
      y: {reports/plots/by_step.csv: [fused, naive, seasonal_naive]}
      y_label: error
  - reports/plots/by_series.csv:
      title: Backtest error of the fused forecast, for the worst series
      template: bar_horizontal_sorted
      x: error
      y: series
  - reports/plots/leaderboard.csv:
      title: Backtest error by model
      template: bar_horizontal_sorted
      x: error
      y: model
