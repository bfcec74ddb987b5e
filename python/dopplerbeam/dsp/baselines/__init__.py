"""What studies compare the receivers with: the paper's baselines, and its receivers as printed."""
