"""The exit codes of `m4mr`, other than 0 for success."""

EXIT_FAILURE = 1
EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130  # As a shell reports Ctrl-C: 128 + SIGINT.
