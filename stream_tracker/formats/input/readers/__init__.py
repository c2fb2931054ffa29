"""One reader for each format of observations. Each hands images to a `Collector`."""
