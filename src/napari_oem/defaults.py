"""Defaults and limits that Python, the widgets and the command line share. Imports nothing."""

METHOD = "vb"

ADAPTIVE = True

READINGS = ("unmixed", "weighted", "maximum")
READING = "unmixed"

COUPLING_ALPHA = 0.505
COUPLING_BETA = 1.267
COUPLING_TARGETS = ("spots", "edges")
COUPLING_TARGET = "spots"

MCMC_SWEEPS = 1500
MCMC_BURN_IN = 500
MCMC_CHAINS = 2
MCMC_STEPS = ("gibbs", "hamiltonian")
MCMC_STEP = "gibbs"
CREDIBLE_LEVEL = 0.95

MAX_ITERATIONS = 500

FALSE_DISCOVERY_RATE = 0.05

COMPARED = ("raw", "linear", "interpolated", "restored")
PANELS = (*COMPARED, "uncertainty")

MOTIONS = ("auto", "shift", "affine")
MOTION = "auto"
UPSAMPLE = 1
WINDOW = 7
GROUP = 4

LIVE_ADAPTIVE = False
LIVE_FRAME_RATE = 30.0
LIVE_REPEATS = 16
LIVE_SUBJECTS = ("tissue", "flat", "background")

MAX_CHANNELS = 4
MAX_CORES = 500_000
MAX_FRAMES = 10_000_000
MAX_PIXELS = 100_000_000
MAX_REPEATS = 256
MAX_UPSAMPLE = 8
MAX_WINDOW = 99

PIXEL_FORMATS = ("Mono8", "Mono16", "Mono16BE", "Mono12Packed", "Mono12p")

CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow")  # Unless they are red, green and blue.

MP4_FRAME_RATE = 25.0
