"""The `quenc-tn` command line: parsing arguments and printing results."""
