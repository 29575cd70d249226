"""Every builder option, declared once. The command's flags, sweeps and saved options follow.

Nothing here imports NumPy or pandas until it is used, so that --help answers at once.
"""
