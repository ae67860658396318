"""Tools that all folders share: input checks, files, threads and workers. None is public."""
