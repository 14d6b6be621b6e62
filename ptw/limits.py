"""The stated limits. Input past one is refused before any work; docs/scenarios.md lists them."""

TREATMENTS = 20
#: The combinations of the domains' levels.
REGIMENS = 256
PATIENTS = 1_000_000
HORIZON = 10**12
REPLICATIONS = 1_000_000_000
SCENARIOS = 10_000
SCENARIO_FILE_BYTES = 64 * 2**20
COVARIATES = 10
LEVELS = 20
ENDPOINTS = 20
CATEGORIES = 50
STRATA = 100
LOOKS = 100
DECISIONS = 50
STAGES = 20
RESAMPLES = 1_000_000
#: Patients in a trial whose whole history is read again: rank tests, re-randomization, survival.
HISTORY_PATIENTS = 100_000
#: The mean number of pending responses under a random delay. Each new patient scans them all.
AWAITED = 5_000
#: Distinct states that exact enumeration holds at one step.
STATES = 2_000_000
#: For an exact computation on the lattice: the memory of one layer, the states summed over all
#: steps, and the patients.
LATTICE_BYTES = 3 * 10**9
LATTICE_STEPS = 6 * 10**10
LATTICE_PATIENTS = 3_000
#: Rows of recurrence.csv.
RECURRENCE_ROWS = 20_000_000
#: Treatments for which every ordering is listed.
ORDERING_TREATMENTS = 5
#: A shared model's cells of patients, its coefficients, and its combinations of SDs and ED50s.
MODEL_CELLS = 4_000
MODEL_COEFFICIENTS = 150
MODEL_NODES = 400
