import signal

import matplotlib

matplotlib.use("agg")
# A background job ignores Ctrl-C, which some tests press.
signal.signal(signal.SIGINT, signal.default_int_handler)
