# To MLFLOW_TRACKING_URI, or else to mlflow.db in the working directory.
enabled: true
experiment: null
run_name: null
