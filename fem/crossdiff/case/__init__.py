"""From a case file to a validated `Case`."""
