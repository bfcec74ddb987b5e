"""Theory, baselines and Monte Carlo studies."""
