"""What the columns of a ranking mean: a few words for the terminal, and a sentence or two for the report."""

from zoo.compare.statistics import LEVEL

_TRAINING = "It includes any pre-training on record, and is empty for weights that were trained elsewhere."
_CORES = "They hardly depend on a machine's load, but cannot be compared between machines."
_WALL = "They depend on the machine and its load."

# For each heading: the brief meaning, which is empty if the heading says enough, and the full one.
_COLUMNS = {
    "entry": ("", "The entry's name, and the settings in which it differs from its other rows."),
    "recipe": ("", "The training budget and network size. Empty for a fit without steps, and ? if unknown."),
    "trained on": ("", "The training data, with a mixture's shares; ? if the training is not on record."),
    "seeds": ("", "How many runs the row averages. They differ only in their random seed."),
    "parameters": ("", "The number of trained weights, a discriminator's included. An exact fit has none."),
    "train core-s": (
        "training time, in seconds of one processor core",
        f"The mean training time in seconds of one processor core. {_CORES} {_TRAINING}",
    ),
    "train s": (
        "training time, in seconds on the clock",
        f"The mean training time in seconds on the clock. {_WALL} {_TRAINING}",
    ),
    "frames/core-s": (
        "speed in the test, in frames per second of one processor core",
        "The frames estimated in the test per second of one processor core. Higher is better.",
    ),
    "frames/s": (
        "speed in the test, in frames per second on the clock",
        "The frames estimated in the test per second on the clock. Higher is better.",
    ),
    "leads the next": (
        "",
        "Whether the gap to the next row, in the first metric, exceeds the variation between seeds and "
        f"between test subjects: yes if p < {LEVEL}. A yes should hold for new seeds and new subjects like "
        "these; a yes of seeds only, for new seeds on the same clips. No means that these runs cannot tell "
        "the rows apart; unknown, that a row has too few seeds.",
    ),
    "sip_deg": (
        "orientation error of the upper arms and thighs, in degrees",
        "The SIP error: the mean angle between the estimated and true orientations of the upper arms and "
        "thighs, in degrees. None of the standard six sensors is worn there.",
    ),
    "limb_direction_deg": (
        "error in the direction of the upper arms and thighs, in degrees",
        "The mean angle between the estimated and true directions of the upper arms and thighs, in degrees. "
        "Unlike the SIP error, it ignores a limb's twist about its own axis.",
    ),
    "angle_deg": (
        "orientation error of all joints, in degrees",
        "The mean angle between the estimated and true global orientations of the protocol's joints, "
        "in degrees.",
    ),
    "position_cm": (
        "position error of the joints, with the pelvis aligned, in cm",
        "The mean distance between the estimated and true joints, with the pelvis aligned, in centimetres.",
    ),
    "mesh_cm": (
        "position error of the body's surface, in cm",
        "The mean distance between the estimated and true vertices of the body's mesh, in centimetres.",
    ),
    "jerk_error_km_s3": (
        "error in the joints' jerk, in km/s^3",
        "The mean length of the estimated minus the true jerk (the third derivative of position), in km/s³.",
    ),
    "jitter_km_s3": (
        "jerk of the estimated joints, in km/s^3",
        "The mean length of the estimated joints' jerk, in km/s³. It measures smoothness, not accuracy.",
    ),
    "drift_cm_per_m": (
        "error of the path over each metre travelled, in cm",
        "The error in the pelvis's displacement over each metre of its true path, in centimetres.",
    ),
    "drift_7m_percent": (
        "error of the path over 7 m, in per cent",
        "The error in the pelvis's displacement over 7 m of its true path, in per cent of that length.",
    ),
    "foot_slide_cm_s": (
        "speed of a foot that should stand, in cm/s",
        "The estimated foot's speed along the ground while the true one stands, in centimetres a second.",
    ),
    "mpjpe_mm": (
        "mean per-joint position error in the world, in mm",
        "The mean per-joint position error (MPJPE) of 16 joints in the world, unaligned, in millimetres.",
    ),
    "mpjpe_imu_related_mm": (
        "MPJPE of the knees, ankles, elbows and wrists, in mm",
        "The MPJPE of the knees, ankles, elbows and wrists, which end the bones that can wear an IMU.",
    ),
    "mpjpe_others_mm": (
        "MPJPE of the other joints, in mm",
        "The MPJPE of all joints but the knees, ankles, elbows and wrists.",
    ),
    "mpjpe_pooled_mm": (
        "MPJPE with equal weight for each frame, in mm",
        "The MPJPE with the same weight for each frame, instead of for each sequence.",
    ),
    "bone_spread_mm": (
        "variation of the estimated bones' lengths, in mm",
        "The standard deviation of an estimated bone's length within a sequence, in millimetres.",
    ),
}


def explain(heading: str, brief: bool = False) -> str:
    """Empty for the rank, and for a metric of an entry's own."""
    short, full = _COLUMNS.get(heading, ("", ""))
    return short if brief else full
