"""The steps of the pipeline wrapped with files and tracking: what `dvc repro` and the Prefect flow both run."""
