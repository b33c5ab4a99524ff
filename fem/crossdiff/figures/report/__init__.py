"""The HTML page of `crossdiff report`."""
