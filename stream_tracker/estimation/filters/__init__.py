"""Sequential estimators: the UKF, the Dempster-Shafer particle filter, and their process noise."""
